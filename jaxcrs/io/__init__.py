"""The formats of files: SEG-Y, SU, SEG-2 and tables; and writing that loses nothing."""
