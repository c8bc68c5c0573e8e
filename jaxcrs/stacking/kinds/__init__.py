"""What differs between zero-offset, common-offset and 3D stacks: their coefficients and operators."""
