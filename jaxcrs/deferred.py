"""Other packages' classes that public signatures name. They are slow to import, or optional, so each loads on use.

An annotation such as "deferred.Figure" costs nothing until `typing.get_type_hints` asks for it.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from distributed import Client
    from matplotlib.figure import Figure
    from numpy.typing import ArrayLike
    from optax import GradientTransformation
    from xarray import Dataset

__all__ = ["ArrayLike", "Client", "Dataset", "Figure", "GradientTransformation"]

_HOMES = {
    "ArrayLike": "numpy.typing",
    "Client": "distributed",
    "Dataset": "xarray",
    "Figure": "matplotlib.figure",
    "GradientTransformation": "optax",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    try:
        return getattr(importlib.import_module(_HOMES[name]), name)
    except ImportError:  # its extra is not installed
        return Any
