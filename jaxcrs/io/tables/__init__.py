"""Text files from the user: geometry, velocities and horizons."""
