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
    from jaxcrs.engine.caches import use_cache
    from jaxcrs.engine.progress import Progress
    from jaxcrs.errors import JaxcrsError
    from jaxcrs.imaging.migration import depth_migration, time_migration
    from jaxcrs.loading import load
    from jaxcrs.planning.settings import Settings
    from jaxcrs.rays.waves import NipWaves, Picks, nip_waves
    from jaxcrs.results.result import Migration, Result
    from jaxcrs.results.tomogram import Tomogram
    from jaxcrs.search.annealing import anneal
    from jaxcrs.search.fitting import Fit, fit_traveltimes
    from jaxcrs.search.refinement import Refinement, refine
    from jaxcrs.search.uncertainty import Covariance, covariance
    from jaxcrs.survey.bins import Locations
    from jaxcrs.survey.reading import read
    from jaxcrs.survey.survey import Survey
    from jaxcrs.survey.writing import write
    from jaxcrs.workflows.differentiable import differentiable
    from jaxcrs.workflows.enhance import enhance
    from jaxcrs.workflows.inspection import inspect
    from jaxcrs.workflows.migrate import migrate
    from jaxcrs.workflows.migrating.functions import prestack_depth_migration, prestack_time_migration
    from jaxcrs.workflows.options import PrepareOptions, ProcessOptions, StackOptions
    from jaxcrs.workflows.prepare import prepare
    from jaxcrs.workflows.preparing.prepared import Prepared
    from jaxcrs.workflows.process import Processed, process
    from jaxcrs.workflows.stack import stack
    from jaxcrs.workflows.statics import Statics, statics
    from jaxcrs.workflows.tomography import picks, tomography
    from jaxcrs.workflows.velocities import Velocities, velocities
    from jaxcrs.workflows.whole.section import Section

__version__ = "0.3.0"

__all__ = [
    "Aperture", "Covariance", "Fit", "Gather", "JaxcrsError", "Locations", "Migration", "NipWaves", "Picks",
    "PrepareOptions", "Prepared", "ProcessOptions", "Processed", "Progress", "Refinement", "Result", "Section",
    "Settings", "StackOptions", "Statics", "Survey", "Tomogram", "Velocities", "anneal", "covariance",
    "depth_migration", "differentiable", "enhance", "fit_traveltimes", "inspect", "load", "migrate", "nip_waves",
    "operators", "picks", "prepare", "prestack_depth_migration", "prestack_time_migration", "process", "read", "refine",
    "semblance", "stack", "stack_along", "statics", "synthetic", "time_migration", "tomography", "use_cache",
    "velocities", "write",
]  # fmt: skip

_HOMES = {
    "coherence.aperture": ("Aperture",),
    "coherence.gather": ("Gather",),
    "coherence.measures": ("semblance", "stack_along"),
    "errors": ("JaxcrsError",),
    "planning.settings": ("Settings",),
    "workflows.statics": ("Statics", "statics"),
    "workflows.tomography": ("picks", "tomography"),
    "results.tomogram": ("Tomogram",),
    "rays.waves": ("NipWaves", "Picks", "nip_waves"),
    "loading": ("load",),
    "workflows.differentiable": ("differentiable",),
    "workflows.whole.section": ("Section",),
    "workflows.enhance": ("enhance",),
    "engine.caches": ("use_cache",),
    "engine.progress": ("Progress",),
    "imaging.migration": ("depth_migration", "time_migration"),
    "results.result": ("Migration", "Result"),
    "workflows.inspection": ("inspect",),
    "workflows.migrate": ("migrate",),
    "workflows.migrating.functions": ("prestack_depth_migration", "prestack_time_migration"),
    "workflows.velocities": ("Velocities", "velocities"),
    "workflows.options": ("PrepareOptions", "ProcessOptions", "StackOptions"),
    "workflows.prepare": ("prepare",),
    "workflows.preparing.prepared": ("Prepared",),
    "workflows.process": ("Processed", "process"),
    "workflows.stack": ("stack",),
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
    if name in ("operators", "synthetic"):
        return importlib.import_module(f"jaxcrs.{name}")
    for home, names in _HOMES.items():
        if name in names:
            globals()[name] = getattr(importlib.import_module(f"jaxcrs.{home}"), name)
            return globals()[name]
    raise AttributeError(f"module 'jaxcrs' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
