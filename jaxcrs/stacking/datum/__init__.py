"""Where the stations stand, and the way from there to a flat datum."""
