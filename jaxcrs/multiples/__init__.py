"""Surface multiples, predicted from the data and subtracted (Verschuur, Berkhout and Wapenaar, 1992). Pure JAX."""
