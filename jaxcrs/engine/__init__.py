"""Any list of passes over blocks: programs, cores, devices, clusters and checkpoints. No geophysics."""
