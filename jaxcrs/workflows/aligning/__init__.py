"""Residual statics and polarity: rounds of pilots, and the verdict on what they find."""
