"""A result as JAX functions: the `Section`, and what it is built from."""
