"""The solver and its verdict, on correlations whose delays are known exactly."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxcrs.preparation.responses import station_spectra
from jaxcrs.residual_statics.delays import Correlations, DelayProblem, Estimate, by_trace
from jaxcrs.residual_statics.rounds import Aligned
from jaxcrs.residual_statics.verdict import verdict_on
from jaxcrs.survey.editing.records import groups_of
from jaxcrs.survey.stations import Stations, hats, offset_class_numbers

PERIOD, HERTZ = 0.04, 4.0 * np.arange(1, 20)
PLACES = [np.c_[x.ravel(), 0 * x.ravel()] for x in np.meshgrid(50.0 * np.arange(20), 25.0 * np.arange(40))]
STATIONS = [Stations.at(xy, kind, groups_of(*xy.T)) for xy, kind in zip(PLACES, ("source", "receiver"), strict=True)]
PROBLEM = DelayProblem(STATIONS, hats(sum(PLACES)[:, :1], 1e4), PERIOD, PERIOD)
NONE = [Estimate.none(kind.size) for kind in STATIONS]
SPECTRUM = (HERTZ * PERIOD) ** 4 * np.exp(-2 * (HERTZ * PERIOD) ** 2)


def solved(true, rng, silent=False):
    delay, polarity = by_trace(STATIONS, true)
    spectra = SPECTRUM * np.outer(polarity * ~np.asarray(silent), np.ones(len(HERTZ)))
    noise = 0.1 * np.sqrt(SPECTRUM) * (rng.standard_normal((*spectra.shape, 2)) @ [1, 1j])
    spectra = np.complex64(spectra * np.exp(-2j * np.pi * np.outer(delay, HERTZ)) + noise)
    found, estimates = Correlations(spectra, HERTZ, np.ones(len(delay))), NONE
    for _ in range(2):
        estimates, moved = PROBLEM.scanned(found.moved(*by_trace(STATIONS, estimates)), estimates, NONE)
        estimates = PROBLEM.joint(moved, estimates, NONE)
    return estimates


@settings(max_examples=10)
@given(st.integers(0, 999), st.integers(0, 39), st.integers(0, 19))
def test_delays_a_reversal_and_a_station_most_of_a_cycle_off_are_found(seed, turned, late):
    rng = np.random.default_rng(seed)
    true = [own._replace(delay=rng.normal(0, 0.003, len(own.delay)), polarity=own.polarity.copy()) for own in NONE]
    true[1].polarity[turned], true[0].delay[late] = -1, 0.7 * PERIOD
    for found, own in zip(solved(true, rng), true, strict=True):
        np.testing.assert_array_equal(found.polarity, own.polarity)
        assert np.std(found.delay - own.delay) < 0.0012


def test_a_station_with_only_noise_is_held():
    rng = np.random.default_rng(0)
    true = [own._replace(delay=rng.normal(0, 0.003, len(own.delay))) for own in NONE]
    _, receivers = solved(true, rng, silent=STATIONS[1].of_trace == 7)
    assert np.flatnonzero(~receivers.is_determined).tolist() == [7]
    assert (receivers.delay[7], receivers.polarity[7]) == (0, 1)


def judged(gains, delays=(), doubts=()):
    """Of 6 ms at every receiver, but for `delays`."""
    sources, receivers = (Estimate.none(kind.size)._replace(variance=np.full(kind.size, 1e-8)) for kind in STATIONS)
    receivers.delay[:] = 0.006
    for values, changes in ((receivers.delay, dict(delays)), (receivers.doubt, dict(doubts))):
        values[list(changes)] = list(changes.values())
    agreement = 0.4 + np.outer([0, 1], np.broadcast_to(gains, len(PLACES[0])))
    return verdict_on(Aligned([sources, receivers], NONE, 0, agreement, np.ones(len(PLACES[0]), bool)), PROBLEM, 1.0)


def test_statics_that_do_not_help_the_held_out_traces_are_not_applied():
    verdict = judged(np.random.default_rng(0).normal(0, 0.1, len(PLACES[0])))
    assert not verdict.record["applied"] and not verdict.estimates[1].delay.any()
    assert "cannot be trusted" in verdict.warnings[0]
    assert judged(0.1).record["applied"] and not judged(0.1).warnings


@pytest.mark.parametrize(
    ("case", "words", "left"),
    [
        ({"gains": np.where(STATIONS[1].of_trace == 4, -0.1, 0.1)}, "worse", 0),
        ({"gains": 0.1, "doubts": {4: 0.4}}, "either of two cycles", 0),
        ({"gains": 0.1, "delays": {4: -0.03}}, "skipped a cycle", -0.03),
        ({"gains": 0.1, "delays": {4: PERIOD}}, "at the limit", PERIOD),
    ],
)
def test_a_suspect_station_is_named(case, words, left):
    verdict = judged(**case)
    assert any(words in warning and "1 receiver (at 100)" in warning for warning in verdict.warnings)
    np.testing.assert_array_equal(verdict.estimates[1].delay, np.where(np.arange(40) == 4, left, 0.006))


@given(st.integers(0, 999))
def test_a_stations_spectrum_takes_nothing_from_a_trend_with_offset(seed):
    rng, offsets = np.random.default_rng(seed), np.abs(PLACES[0] - PLACES[1])[:, 0]
    true, classes = [rng.normal(0, 1, (kind.size, 5)) for kind in STATIONS], offset_class_numbers(offsets, 12)
    spectra = sum(own[kind.of_trace] for kind, own in zip(STATIONS, true, strict=True)) - 0.5 * classes[:, None]
    for found, own in zip(station_spectra(spectra, np.ones_like(spectra), STATIONS, [classes]), true, strict=True):
        assert np.std(found - own, axis=0).max() < 0.15
