"""Every command and differentiable function, on JAX's default device and on the CPU: compared, and timed."""
