"""The SEG-Y and SU formats: where the bytes lie, and what the header words mean."""
