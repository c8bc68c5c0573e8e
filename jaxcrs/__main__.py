from jaxcrs.cli import main

main()
