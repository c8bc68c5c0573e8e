"""Which kind of stack the settings ask for, and whether it exists."""

import dataclasses
import hashlib
from typing import Any

import jax
import numpy as np

from jaxcrs import operators
from jaxcrs.errors import JaxcrsError
from jaxcrs.operators.zero_offset import mean_velocity
from jaxcrs.settings import Settings, flag
from jaxcrs.stacking.earlier import StoredResult
from jaxcrs.stacking.kinds.areal import Areal
from jaxcrs.stacking.kinds.common_offset import CommonOffset
from jaxcrs.stacking.kinds.kind import Extra, Kind
from jaxcrs.stacking.kinds.no_offsets import Profile2D, Volume3D
from jaxcrs.stacking.kinds.zero_offset import ZeroOffset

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
_WITHOUT_OFFSETS: dict[type[Kind], type[Kind]] = {ZeroOffset: Profile2D, Areal: Volume3D}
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


def choose_kind(settings: Settings, is_areal: bool, has_offsets: bool, **geometry: Any) -> Kind:
    """Refuses what is not supported, before any work starts."""
    family = Areal if is_areal else ZeroOffset if settings.half_offset is None else CommonOffset
    for name, allowed in _UNSUPPORTED[family].items():
        if getattr(settings, name) != allowed:
            other = {"cdps": ", and use --inlines and --crosslines", "inlines": ", and use --cdps"}.get(name, "")
            where = "2D" if name in ("inlines", "crosslines") else family.name
            raise JaxcrsError(f"{flag(name)} is not supported in a {where} stack.", f"Leave it out{other}.")
    operator = settings.operator or (next(iter(CLASSES[family])) if has_offsets else "crs")
    if not has_offsets:
        _check_needs_no_offsets(settings, operator)
    if isinstance(operator, str) and operator not in CLASSES[family]:
        raise JaxcrsError(
            f"--operator {operator} is not supported in a {family.name} stack.",
            f"Choose from: {', '.join(CLASSES[family])}.",
        )
    if operator == "cds" and settings.diffractions:
        raise JaxcrsError(
            "--diffractions compares K_N with K_NIP, which --operator cds ties.", "Choose another operator."
        )
    cls = CLASSES[family][operator] if isinstance(operator, str) else operator
    fields = {field.name: field for field in dataclasses.fields(cls)} if dataclasses.is_dataclass(cls) else {}
    if not set(_FIELDS[family]) <= set(fields):
        raise JaxcrsError(
            f"{cls.__name__} cannot serve a {family.name} stack.",
            "Give an operator with the fields "
            f"{', '.join(_FIELDS[family])}; for five-parameter i-CRS, give operator='icrs5'.",
        )
    if family is ZeroOffset and settings.gamma != 1 and "gamma" not in fields:
        raise JaxcrsError(f"{cls.__name__} has no gamma, so it cannot stack converted waves.", "Use --operator icrs.")
    free = ("gamma",) if operator == "icrs5" else [n for n in getattr(cls, "free", ()) if n not in _FIELDS[family]]
    extras = tuple(_extra(cls, fields[name], settings) for name in free)
    kind = (family if has_offsets else _WITHOUT_OFFSETS[family])(
        settings.v0,
        settings.gamma,
        settings.half_offset or 0.0,
        cls,
        operator == "cds",
        extras,
        **geometry,
    )
    return kind if isinstance(operator, str) else dataclasses.replace(kind, identity=_identity(kind, 1 + is_areal))


def _identity(kind: Kind, axes: int) -> str:
    """Of the operator as it is traced now, with whatever helpers and constants it uses."""
    shapes = [jax.ShapeDtypeStruct(shape, np.float32) for shape in ((), (kind.size,), (2, axes), (2, axes))]
    with jax.enable_x64(False):
        text = jax.jit(lambda *inputs: kind.times(*inputs)).trace(*shapes).lower(lowering_platforms=("cpu",)).as_text()
    return hashlib.sha256(repr((text, kind.extras)).encode()).hexdigest()


def _check_needs_no_offsets(settings: Settings, operator: str | type) -> None:
    needing = {
        f"--operator {operator}": isinstance(operator, str) and operator != "crs",
        "--gamma": settings.gamma != 1,
        "--half-offset": settings.half_offset is not None,
    }
    for option in filter(needing.get, needing):
        raise JaxcrsError(f"{option} needs prestack data, but these traces have no offsets.", "Leave it out.")


def _extra(cls: type, field: dataclasses.Field[Any], settings: Settings) -> Extra:
    if field.name == "gamma":
        return Extra("gamma", settings.gamma, settings.gamma / 1.5, settings.gamma * 1.5)
    limits = getattr(cls, "limits", {}).get(field.name, (-np.inf, np.inf))
    if not isinstance(field.default, int | float) or not np.isfinite(limits).all():
        raise JaxcrsError(
            f"{cls.__name__}.{field.name} is free, but no scan finds it.",
            "Give the field a default to start from, and a finite range in the class's `limits`.",
        )
    return Extra(field.name, float(field.default), *map(float, limits))


def hyperbolic(kind: Kind) -> Kind:
    """The same kind, for work that needs no operator but the hyperbola."""
    family = next(family for family in CLASSES if isinstance(kind, family))
    return dataclasses.replace(kind, operator_class=CLASSES[family]["crs"], identity="")


def earlier_kind(kind: Kind, result: StoredResult) -> tuple[Kind, type | None, float]:
    """The kind and operator to read a zero-offset result as, and the factor that takes its times to this wave's.

    With constant gamma, both waves follow one normal ray: the attributes stay, and only t0 changes.
    """
    earlier = result.settings
    if isinstance(kind, Areal):
        return kind, None, 1.0
    cls = CLASSES[ZeroOffset].get(earlier["operator"], operators.CRS)
    cls = operators.ICRS if cls is operators.DSR else cls
    if np.isclose(earlier["gamma"], kind.gamma):
        return ZeroOffset(earlier["v0"], kind.gamma, 0.0, cls), cls, 1.0
    slowing = mean_velocity(earlier["v0"], earlier["gamma"]) / mean_velocity(kind.v0, kind.gamma)
    return ZeroOffset(kind.v0, kind.gamma, 0.0, cls), cls, slowing
