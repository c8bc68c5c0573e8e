"""Differentiable Common-Reflection-Surface stacking in JAX.

Units are metres, seconds and radians. Names load on first use, so that importing costs nothing.
"""

import lazy_loader

__version__ = "0.4.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
