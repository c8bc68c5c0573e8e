"""Filters, spectra and cells of time and frequency, for any traces."""
