"""Traveltime surfaces. Each is an Equinox module whose fields are its attributes."""

from jaxcrs.operators.areal import CRS3D, DSR3D, ICRS3D, ArealOperator, Wavefronts
from jaxcrs.operators.base import Operator, safe_sqrt
from jaxcrs.operators.common_offset import OffsetCDS, OffsetCRS
from jaxcrs.operators.implicit import ICRS, ICRS3, ICRS5
from jaxcrs.operators.zero_offset import CRS, DSR, ZeroOffsetOperator

__all__ = [
    "CRS",
    "CRS3D",
    "DSR",
    "DSR3D",
    "ICRS",
    "ICRS3",
    "ICRS3D",
    "ICRS5",
    "ArealOperator",
    "OffsetCDS",
    "OffsetCRS",
    "Operator",
    "Wavefronts",
    "ZeroOffsetOperator",
    "safe_sqrt",
]
