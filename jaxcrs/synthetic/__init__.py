"""Exact traveltimes and test surveys, independent of the operators that they test."""

from jaxcrs.synthetic.model import Model, TrueAttributes
from jaxcrs.synthetic.presets import PRESETS, preset
from jaxcrs.synthetic.rays import Diffractor, Ellipsoid, Horizon, Lens, Medium
from jaxcrs.synthetic.scoring import on_events, score, signal_to_noise

__all__ = [
    "PRESETS",
    "Diffractor",
    "Ellipsoid",
    "Horizon",
    "Lens",
    "Medium",
    "Model",
    "TrueAttributes",
    "on_events",
    "preset",
    "score",
    "signal_to_noise",
]
