"""Pure JAX: from traces to fields of wavefield attributes."""
