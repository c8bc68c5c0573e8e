"""The CRS stack: its kinds, its plan, its search for attributes, its image and its result."""
