"""Each option, declared once for the library, the command line and the config file. Nothing here is slow to import."""
