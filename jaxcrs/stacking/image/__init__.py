"""Pure JAX: from traces and attribute fields to images."""
