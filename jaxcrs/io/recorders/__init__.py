"""The formats that recorders write: SEG-2, which is read, and others, which are named."""
