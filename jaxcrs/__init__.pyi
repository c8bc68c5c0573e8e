from . import operators, synthetic
from .coherence.aperture import Aperture
from .coherence.gather import Gather
from .coherence.measures import semblance, stack_along
from .errors import JaxcrsError
from .gathers.enhance import enhance
from .gathers.inspection import inspect
from .migration.functions import prestack_depth_migration, prestack_time_migration
from .migration.migrate import migrate
from .migration.result import Migration
from .migration.zero_offset import depth_migration, time_migration
from .options.settings import PrepareOptions, ProcessOptions, StackOptions
from .preparation.prepare import prepare
from .preparation.prepared import Prepared
from .processing.process import Processed, process
from .rays.waves import NipWaves, Picks, nip_waves
from .reflection_tomography.tomogram import Tomogram
from .reflection_tomography.tomography import picks, tomography
from .residual_statics.statics import Statics, statics
from .runtime.caches import use_cache
from .runtime.progress import Progress
from .search.annealing import anneal
from .search.fitting import Fit, fit_traveltimes
from .search.refinement import Refinement, refine
from .search.uncertainty import Covariance, covariance
from .section.differentiable import differentiable
from .section.section import Section
from .settings import Settings
from .stacking.result import Result
from .stacking.stack import stack
from .store.stored import load
from .survey.bins import Locations
from .survey.reading import read
from .survey.survey import Survey
from .survey.writing import write
from .velocity_analysis.velocities import Velocities, velocities

__version__: str

__all__ = [
    "Aperture", "Covariance", "Fit", "Gather", "JaxcrsError", "Locations", "Migration", "NipWaves", "Picks",
    "PrepareOptions", "Prepared", "ProcessOptions", "Processed", "Progress", "Refinement", "Result", "Section",
    "Settings", "StackOptions", "Statics", "Survey", "Tomogram", "Velocities", "anneal", "covariance",
    "depth_migration", "differentiable", "enhance", "fit_traveltimes", "inspect", "load", "migrate", "nip_waves",
    "operators", "picks", "prepare", "prestack_depth_migration", "prestack_time_migration", "process", "read", "refine",
    "semblance", "stack", "stack_along", "statics", "synthetic", "time_migration", "tomography", "use_cache",
    "velocities", "write",
]  # fmt: skip
