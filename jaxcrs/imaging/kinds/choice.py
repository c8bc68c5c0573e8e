"""Which kind of stack the settings ask for, and whether it exists."""

import dataclasses
from typing import Any

import numpy as np

from jaxcrs import operators
from jaxcrs.errors import JaxcrsError
from jaxcrs.imaging.kinds.areal import Areal
from jaxcrs.imaging.kinds.base import Extra, Kind
from jaxcrs.imaging.kinds.common_offset import CommonOffset
from jaxcrs.imaging.kinds.zero_offset import ZeroOffset
from jaxcrs.imaging.settings import Settings, flag

CLASSES: dict[type[Kind], dict[str, type]] = {
    ZeroOffset: {
        "icrs": operators.ICRS,
        "crs": operators.CRS,
        "icrs3": operators.ICRS3,
        "icrs5": operators.ICRS,  # held through t0, with gamma free
        "dsr": operators.DSR,
        "cds": operators.ICRS,
    },
    CommonOffset: {"crs": operators.OffsetCRS, "cds": operators.OffsetCRS},
    Areal: {"icrs": operators.ICRS3D, "crs": operators.CRS3D, "dsr": operators.DSR3D, "cds": operators.DSR3D},
}
_FIELDS: dict[type[Kind], tuple[str, ...]] = {
    ZeroOffset: ("t0", "alpha", "k_nip", "k_n", "v0"),
    CommonOffset: ("t0", "h0", "beta_s", "beta_g", "k1", "k2", "k3", "v_s", "v_g"),
    Areal: ("t0", "w", "M", "N"),
}
_UNSUPPORTED: dict[type[Kind], dict[str, Any]] = {  # options, with the only value that each may have
    ZeroOffset: {"inlines": None, "crosslines": None},
    CommonOffset: {"inlines": None, "crosslines": None, "diffractions": False},
    Areal: {"gamma": 1.0, "half_offset": None, "flip_polarity": False, "cdps": None},
}


def choose_kind(settings: Settings, is_areal: bool, **geometry: Any) -> Kind:
    """Refuses what is not supported, before any work starts."""
    family = Areal if is_areal else ZeroOffset if settings.half_offset is None else CommonOffset
    for name, allowed in _UNSUPPORTED[family].items():
        if getattr(settings, name) != allowed:
            other = {"cdps": ", and use --inlines and --crosslines", "inlines": ", and use --cdps"}.get(name, "")
            where = "2D" if name in ("inlines", "crosslines") else family.name
            raise JaxcrsError(f"{flag(name)} is not supported in a {where} stack. Leave it out{other}.")
    operator = settings.operator or next(iter(CLASSES[family]))
    if isinstance(operator, str) and operator not in CLASSES[family]:
        raise JaxcrsError(
            f"--operator {operator} is not supported in a {family.name} stack. "
            f"Choose from: {', '.join(CLASSES[family])}."
        )
    if operator == "cds" and settings.diffractions:
        raise JaxcrsError("--diffractions compares K_N with K_NIP, which --operator cds ties. Choose another operator.")
    cls = CLASSES[family][operator] if isinstance(operator, str) else operator
    fields = {field.name: field for field in dataclasses.fields(cls)} if dataclasses.is_dataclass(cls) else {}
    if not set(_FIELDS[family]) <= set(fields):
        raise JaxcrsError(
            f"{cls.__name__} cannot serve a {family.name} stack. Give an operator with the fields "
            f"{', '.join(_FIELDS[family])}; for five-parameter i-CRS, give operator='icrs5'."
        )
    if family is ZeroOffset and settings.gamma != 1 and "gamma" not in fields:
        raise JaxcrsError(f"{cls.__name__} has no gamma, so it cannot stack converted waves. Use --operator icrs.")
    free = ("gamma",) if operator == "icrs5" else [n for n in getattr(cls, "free", ()) if n not in _FIELDS[family]]
    extras = tuple(_extra(cls, fields[name], settings) for name in free)
    return family(settings.v0, settings.gamma, settings.half_offset or 0.0, cls, operator == "cds", extras, **geometry)


def _extra(cls: type, field: dataclasses.Field[Any], settings: Settings) -> Extra:
    if field.name == "gamma":
        return Extra("gamma", settings.gamma, settings.gamma / 1.5, settings.gamma * 1.5)
    limits = getattr(cls, "limits", {}).get(field.name, (-np.inf, np.inf))
    if not isinstance(field.default, int | float) or not np.isfinite(limits).all():
        raise JaxcrsError(
            f"{cls.__name__}.{field.name} is free, but no scan finds it. Give the field a default to start from, "
            "and a finite range in the class's `limits`."
        )
    return Extra(field.name, float(field.default), *map(float, limits))
