"""Finding what no reflection could be.

A reflection swings about zero, lasts for several samples, and is recorded by neighbouring traces too. All
the tests are ratios, so none assumes a scale of time or amplitude.
"""
