"""Pure JAX, from a velocity in depth to traveltimes: rays, NIP waves, beams and tables."""
