"""Any work over blocks: programs, cores, devices, clusters and checkpoints. No geophysics."""
