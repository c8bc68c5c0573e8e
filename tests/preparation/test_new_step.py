"""A new step of preparation is one class."""

import numpy as np
import pytest

import jaxcrs
from jaxcrs.preparation.step import SurveyStep, TraceStep
from jaxcrs.preparation.steps import ON_LAND
from tests.support import LAND_STEPS

OFF = dict.fromkeys(LAND_STEPS, False)


class FarOffsetBoost(TraceStep):
    """Doubles the traces beyond the median offset."""

    name = "boost"

    def fit(self, records):
        self.is_far = records.batches.distances > np.median(records.batches.distances)

    def arrays(self, members):
        return 1.0 + self.is_far[members, None]

    @staticmethod
    def apply(arrays, batch):
        return batch._replace(data=batch.data * arrays)

    def describe(self, records):
        return f"doubled {self.is_far.sum()} traces"


class Delay(SurveyStep):
    name = "delay"

    def fit(self, records):
        self.seconds = 2 * records.survey.dt

    def apply(self, survey):
        return survey.shifted(self.seconds)

    def describe(self, records):
        return f"by {self.seconds} s"


def test_a_trace_step_cannot_ask_for_traces_that_it_is_about_to_change(small):
    class Early(FarOffsetBoost):
        def fit(self, records):
            records.survey.traces()

    with pytest.raises(AssertionError, match=r"records\.batches"):
        jaxcrs.prepare(small, v0=2000, _steps=(Early,))


def test_it_is_fitted_applied_recorded_and_signed(small, tmp_path):
    before = jaxcrs.prepare(small, v0=2000, **OFF)
    after = jaxcrs.prepare(small, v0=2000, _steps=(*ON_LAND, FarOffsetBoost, Delay), out=tmp_path, **OFF)
    boosted = before.survey.traces() * np.where(small.offset > 300, 2, 1)[:, None]
    np.testing.assert_allclose(after.survey.traces()[:, 2:], boosted[:, :-2], atol=1e-5)
    assert after.run["steps"] == before.run["steps"] | {"boost": "doubled 240 traces", "delay": "by 0.008 s"}
    with pytest.raises(jaxcrs.JaxcrsError, match="holds a result"):
        jaxcrs.prepare(small, v0=2000, out=tmp_path, **OFF)
