"""Which kind of stack the settings ask for, and whether it exists."""

import dataclasses
import hashlib
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from jaxcrs import operators
from jaxcrs.errors import JaxcrsError
from jaxcrs.operators.zero_offset import mean_velocity
from jaxcrs.settings import Settings
from jaxcrs.stacking.kinds.areal import Areal
from jaxcrs.stacking.kinds.common_offset import CommonOffset
from jaxcrs.stacking.kinds.kind import Extra, Kind
from jaxcrs.stacking.kinds.no_offsets import Profile2D, Volume3D
from jaxcrs.stacking.kinds.zero_offset import ZeroOffset
from jaxcrs.survey.conditioned import ConditionedTraces

# A stack is of the first kind that suits it.
KINDS: list[type[Kind]] = [Profile2D, Volume3D, CommonOffset, ZeroOffset, Areal]


def choose_kind(traces: ConditionedTraces, name: str | None = None) -> Kind:
    """With its operator. It refuses what is not supported. A result gives the `name` of its own kind."""
    settings = traces.settings
    family = next((own for own in KINDS if own.suits(traces) and name in (None, own.name)), None)
    if family is None:
        raise JaxcrsError(f"These traces make no {name} stack.", "Give those that were stacked.")
    family.check(settings)
    operator = settings.operator or family.default_operator
    if isinstance(operator, str) and operator not in family.operators:
        raise JaxcrsError(
            f"--operator {operator} is not supported in a {family.name} stack.",
            f"Choose from: {', '.join(family.operators)}.",
        )
    if operator == "cds" and settings.diffractions:
        raise JaxcrsError(
            "--diffractions compares K_N with K_NIP, which --operator cds ties.", "Choose another operator."
        )
    cls: Any = family.operators.get(operator, operator)
    fields = getattr(cls, "__dataclass_fields__", {})
    if not set(family.operator_fields) <= set(fields):
        raise JaxcrsError(
            f"{cls.__name__} cannot serve a {family.name} stack.",
            f"Give an operator with the fields {', '.join(family.operator_fields)}; for five-parameter i-CRS, give "
            "operator='icrs5'.",
        )
    if settings.gamma != 1 and not {"gamma", "v_g"} & set(fields):
        raise JaxcrsError(f"{cls.__name__} has no gamma, so it cannot stack converted waves.", "Use --operator icrs.")
    free = ["gamma"] if operator == "icrs5" else getattr(cls, "free", ())
    extras = tuple(_extra(cls, fields[name], settings) for name in free if name not in family.operator_fields)
    kind = family(settings.v0, settings.gamma, settings.half_offset or 0.0, cls, operator == "cds", extras)
    return kind if isinstance(operator, str) else dataclasses.replace(kind, identity=_identity(kind))


def _identity(kind: Kind) -> str:
    """Of the operator as it is traced now, with whatever helpers and constants it uses."""
    axes = len(kind.frame())
    shapes = [jax.ShapeDtypeStruct(shape, np.float32) for shape in ((), (kind.size,), (2, axes), (2, axes))]
    with jax.enable_x64(False):
        text = jax.jit(lambda *inputs: kind.times(*inputs)).trace(*shapes).lower(lowering_platforms=("cpu",)).as_text()
    return hashlib.sha256(repr((text, kind.extras)).encode()).hexdigest()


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
    return dataclasses.replace(kind, operator_class=kind.operators["crs"], identity="")


def earlier_kind(kind: Kind, earlier: Mapping[str, Any]) -> tuple[Kind, type | None, float]:
    """The kind and operator of a zero-offset result with these settings, and the factor from its times to ours.

    With constant gamma, both waves follow one normal ray: the attributes stay, and only t0 changes.
    """
    if isinstance(kind, Areal):
        return kind, None, 1.0
    cls = ZeroOffset.operators.get(earlier["operator"], operators.CRS)
    cls = operators.ICRS if cls is operators.DSR else cls
    if np.isclose(earlier["gamma"], kind.gamma):
        return ZeroOffset(earlier["v0"], kind.gamma, 0.0, cls), cls, 1.0
    slowing = mean_velocity(earlier["v0"], earlier["gamma"]) / mean_velocity(kind.v0, kind.gamma)
    return ZeroOffset(kind.v0, kind.gamma, 0.0, cls), cls, slowing
