"""Traces of several sample intervals in one survey."""

import numpy as np
import pytest

import jaxcrs
from jaxcrs import JaxcrsError
from tests.support import ricker
from tests.survey.files import write, write_seg2

TIMES = 0.2 + 0.0031 * np.arange(24)
WORDS = {"sx": np.repeat([100, 125], 12), "gx": 150 + 25 * np.r_[0:12, 1:13]}


def recorded(rows, step, samples=None):
    return ricker(TIMES[rows], samples or round(0.5 / step), step) + 1e-9


def files_at(folder, steps, data=None):
    paths = []
    for number, (rows, step) in enumerate(zip((slice(12), slice(12, 24)), steps, strict=True)):
        words = {name: own[rows] for name, own in WORDS.items()} | {"dt": step, "binary": {3217: step}}
        paths.append(write(folder / f"{number}.sgy", data[number] if data else recorded(rows, step / 1e6), **words))
    return paths


def assert_true_times(survey, dt):
    assert survey.dt == dt
    np.testing.assert_allclose(survey.traces(), ricker(TIMES, survey.samples, dt), atol=2e-4)


@pytest.mark.parametrize("steps", [(4000, 2000), (250, 4000), (3000, 2000), (125, 62)], ids=str)
def test_files_are_resampled_to_the_finest_interval(tmp_path, steps):
    jaxcrs.write(survey := jaxcrs.read(files_at(tmp_path, steps)), tmp_path / "copy")
    assert "resampled to the finest" in survey.warnings[0] and not jaxcrs.read(tmp_path / "copy").warnings
    for found in (survey, jaxcrs.read(tmp_path / "copy")):
        assert_true_times(found, min(steps) / 1e6)
    np.testing.assert_array_equal(survey.traces([20, 3]), survey.traces()[[20, 3]])


@pytest.mark.parametrize("kind", ["SEG-Y", "SU", "SEG-2", "SEG-2 files"])
def test_records_of_one_file_are_resampled(tmp_path, kind):
    data = np.r_[recorded(slice(12), 0.004, 250), recorded(slice(12, 24), 0.002, 250)]
    if kind == "SEG-2 files":
        paths = [write_seg2(tmp_path / f"{n}.sg2", data[12 * n :][:12], SAMPLE_INTERVAL=0.004 / 2**n) for n in (0, 1)]
    elif kind == "SEG-2":
        paths = write_seg2(tmp_path / "1.sg2", data, SAMPLE_INTERVAL=[0.004] * 12 + [0.002] * 12)
    else:
        paths = write(tmp_path / "a", data, su=kind == "SU", dt=np.repeat([4000, 2000], 12), **WORDS)
    assert_true_times(jaxcrs.read(paths), 0.002)
    with pytest.raises(JaxcrsError, match="--dt would stretch"):
        jaxcrs.read(paths, dt=0.002)


def test_recorded_samples_and_mutes_stay_and_spikes_go(tmp_path):
    noise = np.random.default_rng(0).normal(size=(12, 125)) * (np.arange(125) >= 30)
    spiky = noise.copy()
    spiky[5, 80] = 1e4
    found = jaxcrs.read(files_at(tmp_path, (4000, 2000), [spiky, np.tile(noise, 2)])).traces(np.arange(12))
    np.testing.assert_allclose(found[:5, ::2], noise[:5], atol=1e-5)
    assert not found[:, :59].any() and np.abs(found).max() < 5


def test_the_users_interval_stretches_no_file_unasked(tmp_path):
    mislabelled = files_at(tmp_path, (4000, 2000), [recorded(rows, 0.004) for rows in (slice(12), slice(12, 24))])
    with pytest.raises(JaxcrsError, match=r"4 ms in 0.sgy, 2 ms in 1.sgy.* --header dt=0 and --dt"):
        jaxcrs.read(mislabelled, dt=0.004)
    assert_true_times(jaxcrs.read(mislabelled, dt=0.004, header={"dt": 0}), 0.004)
    unlabelled = files_at(tmp_path, (4000, 0), [recorded(slice(12), 0.004), recorded(slice(12, 24), 0.002)])
    assert_true_times(jaxcrs.read(unlabelled, dt=0.002), 0.002)


def test_traces_that_are_left_out_do_not_set_the_interval(tmp_path):
    survey = jaxcrs.read(files_at(tmp_path, (4000, 250)), select="sx=100")
    assert (survey.dt, survey.samples, survey.traces().shape) == (0.004, 125, (24, 125))


def test_a_stray_interval_is_a_slip(tmp_path):
    path = write(tmp_path / "a", recorded(slice(24), 0.004), dt=[4000] * 23 + [17], **WORDS)
    with pytest.raises(JaxcrsError, match="--dt"):
        jaxcrs.read(path)
    assert_true_times(survey := jaxcrs.read(path, dt=0.004), 0.004)
    assert "1 traces give another" in survey.warnings[0]


@pytest.mark.parametrize("steps", [(4000, 2000), (2000, 4000), (4000, 1250)], ids=str)
def test_files_that_were_joined_are_to_be_given_apart(tmp_path, steps):
    first, second = parts = files_at(tmp_path, steps)
    (tmp_path / "joined").write_bytes(first.read_bytes() + second.read_bytes()[3600:])
    with pytest.raises(JaxcrsError, match=r"different lengths .* from trace 13.* a file of its own"):
        jaxcrs.read(tmp_path / "joined")
    assert_true_times(jaxcrs.read(parts), min(steps) / 1e6)
