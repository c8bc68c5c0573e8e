"""From stations to bins: the course of a line, the grid of an area."""
