"""The passes of a stack: what each reads, and the functions of the method that it runs."""
