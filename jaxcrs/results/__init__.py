"""Results, their folders and their formats."""
