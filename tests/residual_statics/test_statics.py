import dataclasses

import numpy as np
import pytest

import jaxcrs
from jaxcrs import JaxcrsError
from jaxcrs.synthetic import score
from tests.support import OPTIONS


@pytest.mark.slow
def test_random_statics_on_land_are_removed(land, tmp_path):
    survey, model, undisturbed = land
    rng, delay, true = np.random.default_rng(1), 0, []
    for points in (survey.source, survey.receiver):
        stations, of_trace = np.unique(points[:, 0], return_inverse=True)
        true.append(rng.normal(0, 0.004, len(stations)))
        delay = delay + true[-1][of_trace]
    disturbed = survey.with_samples(survey.shifted(delay).traces())
    blurred = jaxcrs.stack(disturbed, v0=2000, midpoint_aperture=200)
    jaxcrs.statics(disturbed, blurred).save(tmp_path)
    found = jaxcrs.load(tmp_path)

    corrected = jaxcrs.stack(found.corrected, v0=2000, midpoint_aperture=200)
    before, after, best = (score(result, model)["semblance"] for result in (blurred, corrected, undisturbed))
    assert before < 0.5 * best < 0.98 * best < after  # the long wavelengths are held at zero
    for table, delays in zip((found.sources, found.receivers), true, strict=True):
        assert np.std(table[:, 2] - delays) < 0.001
        assert np.abs(np.polyval(np.polyfit(table[:, 0], table[:, 2], 1), table[:, 0])).max() < 1e-4
    np.testing.assert_allclose(found.corrected.source, survey.source, atol=0.01)
    limited = jaxcrs.statics(disturbed, blurred, max_static=0.001, rounds=1)
    assert 0.0005 < np.abs(limited.sources[:, 2]).max() < 0.0015 < 0.005 < np.abs(found.sources[:, 2]).max()


@pytest.mark.slow
def test_stations_and_picks_must_be_there(small, small_result):
    jitter = np.random.default_rng(0).uniform(-300, 300, small.source.shape) * [1, 0]
    with pytest.raises(JaxcrsError, match="cannot be told apart"):
        jaxcrs.statics(
            dataclasses.replace(small, source=small.source + jitter, receiver=small.receiver - jitter), small_result
        )
    with pytest.raises(JaxcrsError, match="cannot be told apart"):
        jaxcrs.statics(dataclasses.replace(small, source=0 * small.source, receiver=0 * small.source), small_result)
    noise = small.with_samples(np.random.default_rng(0).normal(size=(len(small), small.samples)))
    for invert in (lambda r: jaxcrs.statics(noise, r), jaxcrs.tomography):
        with pytest.raises(JaxcrsError, match="reliable picks"):
            invert(jaxcrs.stack(noise, **OPTIONS))
