"""From options and data to the plain values that each step needs, and every refusal."""
