"""SEG-Y and SU in and out, geometry, binning, gain and filters. NumPy only."""
