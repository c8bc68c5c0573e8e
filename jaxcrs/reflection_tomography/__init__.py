"""From picks, and from the traces about them, to a velocity in depth."""
