"""The surface multiples of a line: their prediction and subtraction."""
