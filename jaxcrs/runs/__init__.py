"""Blocks onto cores, devices or a cluster; checkpoints; the result folder."""
