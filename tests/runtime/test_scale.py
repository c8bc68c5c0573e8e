"""The work of one block must not grow with the survey."""

import dataclasses
import tracemalloc

import numpy as np
import pytest

import jaxcrs
from jaxcrs.io.segy import storage
from jaxcrs.runtime import workers
from jaxcrs.runtime.job import Job
from tests.support import OPTIONS, SMALL_MODEL, regular


def test_a_few_traces_are_read_with_no_array_as_long_as_the_survey():
    count = 300_000
    survey = jaxcrs.Survey.from_arrays(np.ones((count, 2)), dt=0.004, source=np.arange(count), receiver=np.zeros(count))
    tracemalloc.start()
    survey.traces([5, 7])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < count / 10
    assert survey.traces([-1]).shape == survey.traces(np.arange(count) == 3).shape == (1, 2)
    with pytest.raises(IndexError):
        survey.traces([count])


def test_opening_a_survey_takes_a_few_hundred_bytes_for_each_trace(tmp_path, monkeypatch):
    count, rng = 30_000, np.random.default_rng(0)
    stations = dict(zip(("source", "receiver"), rng.uniform(0, 5000, (2, count, 2)), strict=True))
    jaxcrs.write(jaxcrs.Survey.from_arrays(rng.normal(size=(count, 64)), dt=0.004, **stations), tmp_path / "a.sgy")
    monkeypatch.setattr(storage, "CHUNK_BYTES", 2**17)
    jaxcrs.read(tmp_path / "a.sgy")  # so that no import is counted
    tracemalloc.start()
    survey = jaxcrs.read(tmp_path / "a.sgy")
    kept, peak = np.divide(tracemalloc.get_traced_memory(), len(survey))
    tracemalloc.stop()
    assert kept < 105 and peak < 450, (kept, peak)


def block_peaks(monkeypatch, survey):
    """The median bytes that a block asks of NumPy, for each kind of work."""
    peaks, compute, in_stages = {}, Job.compute, workers.in_stages

    def watched(name, function, *arguments):
        tracemalloc.start()
        outcome = function(*arguments)
        peaks.setdefault((work, name), []).append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        return outcome

    with monkeypatch.context() as patch:
        patch.setattr(Job, "compute", lambda job, name, number: watched(name, compute, job, name, number))
        patch.setattr(workers, "in_stages", lambda own, items: in_stages(lambda item: watched("", own, item), items))
        work = "stack"
        result = jaxcrs.stack(survey, **OPTIONS, threads=1)
        work = "start"
        jaxcrs.stack(survey, **OPTIONS, start_from=result, threads=1)
        work = "enhance"
        jaxcrs.enhance(survey, result, threads=1)
        work = "migrate"
        jaxcrs.migrate(result, prestack=survey, velocity=2000, threads=1)
    return {name: np.median(values) for name, values in peaks.items()}


@pytest.mark.slow
def test_a_block_of_a_long_line_takes_no_more_memory(monkeypatch):
    """Its many further traces are dead, so they cost no time, but every array by trace has them."""
    line = SMALL_MODEL.survey(*regular(1024, range(-275, 276, 50)), samples=160, noise=0.2)
    places = {name: np.tile(getattr(line, name), (40, 1)) for name in ("source", "receiver")}
    long = jaxcrs.Survey.from_arrays(np.tile(line.traces(), (40, 1)), dt=line.dt, **places)
    long = dataclasses.replace(long, live=np.arange(len(long)) < len(line))
    few, many = (block_peaks(monkeypatch, survey) for survey in (line, long))
    assert {name: many[name] / few[name] for name in few if many[name] > 1.2 * few[name] + 1e5} == {}
