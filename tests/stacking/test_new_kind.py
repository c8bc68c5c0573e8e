"""A new kind of stack is one class, and a line that registers it."""

from types import SimpleNamespace
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
import pytest

import jaxcrs
from jaxcrs.stacking.kinds import choice
from jaxcrs.stacking.kinds.zero_offset import ZeroOffset
from jaxcrs.stacking.stored_plan import stored_plan
from jaxcrs.store.output import Output
from tests.support import PLAIN, SMALL_MODEL, at_events


class Planar(ZeroOffset):
    """Its reflectors have no curvature, and it also writes their slope in time."""

    name: ClassVar = "planar"
    written: ClassVar = (*ZeroOffset.written, "slope")
    default_operator: ClassVar = "crs"
    unsupported: ClassVar = {"gamma": "Stack converted waves as a curved kind."}

    @classmethod
    def suits(cls, traces):
        return traces.is_line and traces.settings.strategy == "a"

    def orientation_in(self, binned):
        return {"held": (2,)}

    def sections(self, t0, theta):
        return super().sections(t0, theta) | {"slope": jnp.asarray(theta[0])}


def test_it_is_chosen_searched_stored_and_used_later(small, small_plain, tmp_path, monkeypatch):
    monkeypatch.setattr(choice, "KINDS", [Planar, *choice.KINDS])

    jaxcrs.stack(small, **PLAIN, out=tmp_path)
    result = jaxcrs.load(tmp_path)
    assert (result.kind, result.settings["operator"]) == ("planar", "crs")
    assert not result.k_n.any()
    slope = at_events(result, "slope", SMALL_MODEL)[0, 5:-5]
    assert np.median(slope) == pytest.approx(2 * np.sin(0.1) / 2000, rel=0.03)
    assert np.median(jaxcrs.velocities(result).velocity) == pytest.approx(2000, rel=0.02)
    plan = stored_plan(small_plain, small, Output(SimpleNamespace()), None)
    assert plan.kind.name == "zero-offset"  # an earlier result keeps its own kind
    with pytest.raises(jaxcrs.JaxcrsError, match="--gamma is not supported in a planar stack"):
        jaxcrs.stack(small, **PLAIN, gamma=2)
