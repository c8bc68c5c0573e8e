"""Prestack gathers, enhanced or inspected with a result's attributes."""
