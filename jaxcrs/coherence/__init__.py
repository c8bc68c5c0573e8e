"""Sampling traces along a surface: apertures, semblance and stacking."""
