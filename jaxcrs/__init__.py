"""Differentiable Common-Reflection-Surface stacking in JAX.

Units are metres, seconds and radians. Names load on first use, so that importing costs nothing.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from jaxcrs import operators, synthetic
    from jaxcrs.coherence.aperture import Aperture
    from jaxcrs.coherence.gather import Gather
    from jaxcrs.coherence.measures import semblance, stack_along
    from jaxcrs.errors import JaxcrsError
    from jaxcrs.imaging.settings import Settings
    from jaxcrs.inversion.statics import Statics, statics
    from jaxcrs.inversion.tomography import Tomogram, tomography
    from jaxcrs.loading import load
    from jaxcrs.runs.enhancing import enhance
    from jaxcrs.runs.progress import Progress
    from jaxcrs.runs.result import Result
    from jaxcrs.runs.stacking import stack
    from jaxcrs.search.annealing import anneal
    from jaxcrs.search.fitting import Fit, fit_traveltimes
    from jaxcrs.search.refinement import Refinement, refine
    from jaxcrs.search.uncertainty import Covariance, covariance
    from jaxcrs.survey.bins import Locations
    from jaxcrs.survey.reading import read
    from jaxcrs.survey.survey import Survey
    from jaxcrs.survey.writing import write

__all__ = [
    "Aperture", "Covariance", "Fit", "Gather", "JaxcrsError", "Locations", "Progress", "Refinement", "Result",
    "Settings", "Statics", "Survey", "Tomogram", "anneal", "covariance", "enhance", "fit_traveltimes", "load",
    "operators", "read", "refine", "semblance", "stack", "stack_along", "statics", "synthetic", "tomography", "write",
]  # fmt: skip

_HOMES = {
    "coherence.aperture": ("Aperture",),
    "coherence.gather": ("Gather",),
    "coherence.measures": ("semblance", "stack_along"),
    "errors": ("JaxcrsError",),
    "imaging.settings": ("Settings",),
    "inversion.statics": ("Statics", "statics"),
    "inversion.tomography": ("Tomogram", "tomography"),
    "loading": ("load",),
    "runs.enhancing": ("enhance",),
    "runs.progress": ("Progress",),
    "runs.result": ("Result",),
    "runs.stacking": ("stack",),
    "search.annealing": ("anneal",),
    "search.fitting": ("Fit", "fit_traveltimes"),
    "search.refinement": ("Refinement", "refine"),
    "search.uncertainty": ("Covariance", "covariance"),
    "survey.bins": ("Locations",),
    "survey.reading": ("read",),
    "survey.survey": ("Survey",),
    "survey.writing": ("write",),
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version("jaxcrs")
    if name in ("operators", "synthetic"):
        return importlib.import_module(f"jaxcrs.{name}")
    for home, names in _HOMES.items():
        if name in names:
            globals()[name] = getattr(importlib.import_module(f"jaxcrs.{home}"), name)
            return globals()[name]
    raise AttributeError(f"module 'jaxcrs' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
