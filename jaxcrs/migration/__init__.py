"""Migration of a stack or of its traces, in time or in depth."""
