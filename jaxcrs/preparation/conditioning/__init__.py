"""Conditioning of raw records, as pure JAX. With its estimates held, each step is linear in the traces."""
