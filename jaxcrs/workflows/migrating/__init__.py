"""The ways to migrate: a stack or its traces, in time or in depth."""
