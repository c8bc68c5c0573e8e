"""The cures of planning, of a finished search and of the later commands give the right image."""

from functools import partial

import numpy as np
import pytest

import jaxcrs
from tests.cli.curing import CDP, STACK, Cure, apply, cases, line
from tests.field_faults import (
    OFFSET,
    ON_LAND,
    SHOT,
    SOURCE,
    TIMES,
    assert_right,
    events,
    records,
    wavelets,
    words,
)  # fmt: skip

MIDPOINT = SOURCE + OFFSET / 2
HILL = 100 + 20 * np.sin(np.array([SOURCE, SOURCE + OFFSET]) / 150)
NOISE = 0.1 * np.random.default_rng(0).standard_normal((576, 240))
SCATTER = np.random.default_rng(0).uniform(-5, 5, 576)
PROCESS = "process --v0 2000 --midpoint-aperture 100"
MARINE = "process --v0 1500 --midpoint-aperture 100 --no-spreading"


def heights(source, receiver):
    return {"selev": 100 * source, "gelev": 100 * receiver, "scalel": -100}


def on_hills(**changes):
    """The beds' times count from a height of 120 m."""
    return line(records(depths=120 - HILL), **heights(*HILL) | changes)


def below_datum(result):
    assert result.settings["datum"] is not None
    assert_right(result, np.add(ON_LAND, (result.settings["datum"] - 120) / 1000))


def at_speed(v, beds=(0.45, 0.6, 0.8)):
    """The trouble and its check."""
    return lambda: line(records(v=v, beds=beds)), partial(assert_right, beds=beds, v=v)


def dipping(angle):
    """One plane, which is 0.55 s from the middle of the line."""
    t0 = 0.55 + (MIDPOINT - 1443.75) * np.sin(angle) / 1000
    return line(wavelets(np.hypot(t0, OFFSET * np.cos(angle) / 2000)) + NOISE)


def dips_by(angle, result):
    middle = np.arange(23, 46)
    samples = np.rint((0.55 + (result.locations.x[middle] - 1443.75) * np.sin(angle) / 1000) / 0.004).astype(int)
    assert np.median(result.stack[middle, samples]) > 0.85
    assert np.median(result.alpha[middle, samples]) == pytest.approx(angle, abs=0.01)


def at_400_m(result):
    trace = np.median(result.stack[23:46], axis=0)
    for time in np.hypot(ON_LAND, 400 / 2000):
        near = np.flatnonzero(np.abs(result.times - time) < 0.06)
        assert abs(result.times[near[trace[near].argmax()]] - time) < 0.0041 and trace[near].max() > 0.7


def humming():
    return line(records() + 6 * np.sin(2 * np.pi * (80 * TIMES + np.random.default_rng(1).random((576, 1)))))


def stands_out(result, beds=ON_LAND, v=2000):
    """Whatever gain and filters have done to the amplitudes."""
    stack = getattr(result, "stack", result)
    result = stack if isinstance(stack, jaxcrs.Result) else result
    is_quiet = (np.abs(result.times - np.c_[list(beds)]).min(axis=0) > 0.05) & (result.times > beds[0])
    assert_right(result, beds, v, amplitude=6 * result.stack[23:46, is_quiet].std(), rtol=0.02)


SLOW, FAST = at_speed(1500), at_speed(2600)
DATUM_STATICS = {"tstat": (240 - HILL.sum(axis=0)) / 2}
PLANNING = {
    "no v0": Cure(line, "--v0 is missing", "--v0 <2000>", command=STACK.replace("--v0 2000", "")),
    "v0 in mm/s": Cure(line, "too fast for sound", "--v0 <2000>", drop="--v0 2e6"),
    "v-min in km/s": Cure(line, "must be in m/s", "--v-min <1600>", drop="--v-min 1.6"),
    "a budget that is too small": Cure(
        line, "more than the budget", "--memory <256>", assert_right, f"{STACK} --midpoint-aperture 1e4", "--memory 1"
    ),
    "no trace within the offsets": Cure(
        line, "--max-offset", "--max-offset <600>", assert_right, drop="--max-offset 5"
    ),
    "an offset aperture alone": Cure(
        line, "belongs to --half-offset", "--max-offset <600>", assert_right, drop="--offset-aperture 300"
    ),
    "a window in ms": Cure(line, "in seconds, such as 0.044", "--window <0.044>", drop="--window 44"),
    "offsets that may be unsigned": Cure(
        partial(line, sx=0, gx=0, cdp=CDP), "may be unsigned", "--signed-offsets",
        command=f"{STACK} --bin-size 12.5 --flip-polarity",
    ),
    "an offset for a half-offset": Cure(
        line, "do not cover", "--half-offset <200>", at_400_m, drop="--half-offset 400"
    ),
    "rays at a common offset": Cure(
        on_hills, "cannot be used", "--topography vertical", at_400_m, f"{STACK} --half-offset 200 --datum 120",
        "--topography rays",
    ),
    "a mute in ms": Cure(line, "mute leaves nothing", "", drop="--mute 0:70,600:350"),
    "a found mute from the datum": Cure(
        on_hills, "counts from the shot", check=assert_right, command=f"{STACK} --datum 120", drop="--mute-from datum"
    ),
    "hum": Cure(humming, "Hum at", "--bandpass <5,60>", stands_out),
    "a low fold": Cure(
        partial(line, **words(SOURCE + SCATTER)), "too low to measure", "--bin-size <12.5>", assert_right,
        drop="--bin-size 1.5", interrupts=True,
    ),
    "a far datum": Cure(on_hills, "lies so far", "--datum ?", below_datum, drop="--datum 2000"),
    "a far datum over false heights": Cure(
        partial(line, **heights(*HILL)), "lies so far", "--topography none", drop="--datum 2000"
    ),
    "a datum with no heights": Cure(line, "needs elevations", drop="--datum 120"),
    "heights at other bytes": Cure(
        partial(on_hills, selev=0, gelev=0, at_181=100 * HILL[0], at_201=100 * HILL[1]), "needs elevations",
        "--header gelev=<201> --header selev=<181>", assert_right, f"{STACK} --datum 120",
    ),
    "the sources' heights at another byte": Cure(
        partial(on_hills, selev=0, at_181=100 * HILL[0]), "Every source has", "--header selev=<181>", below_datum
    ),
    "datum statics that were applied": Cure(
        partial(line, **heights(*HILL), **DATUM_STATICS), "a second time", drop="--datum 120"
    ),
    "datum statics that were not": Cure(
        partial(on_hills, **DATUM_STATICS), "a second time", "--header tstat=0", assert_right, f"{STACK} --datum 120",
        was_wrong=False,
    ),
    "a loud trace that is wanted": Cure(
        lambda: line(records() + 5), "Edited", "--no-edit", lambda result: np.testing.assert_allclose(
            np.median(result.stack[23:46, 100:]), 5, rtol=0.05
        ),
    ),
}  # fmt: skip

GUIDED = f"{STACK} --velocities"
SEARCH = {
    "faster than --v-max": Cure(FAST[0], "at --v-max", "--v-max <8000>", FAST[1], drop="--v-max 2300"),
    "offsets in too small a unit": Cure(
        partial(line, offset=0, scalco=-10), "at --v-max", "--scalar <-100>", drop="--units m"
    ),
    "slower than --v-min": Cure(SLOW[0], "at --v-min", "--v-min <1300>", SLOW[1]),
    "too high a v0": Cure(SLOW[0], "at --v-min", "--v0 <1500>", SLOW[1]),
    "metres called feet": Cure(partial(line, binary={3255: 2}), "--v-min", "--units <m>"),
    "steeper than --max-angle": Cure(
        partial(dipping, 0.3), "at --max-angle", "--max-angle <60>", partial(dips_by, 0.3), drop="--max-angle 12"
    ),
    "beyond the corridor": Cure(line, "edge of the corridor", "--corridor <0.3>", assert_right, f"{GUIDED} 2350"),
    "wrong velocities": Cure(line, "edge of the corridor", "--velocities <2050>", assert_right, f"{GUIDED} 2350"),
    "velocities beyond the search": Cure(SLOW[0], "widen --v-min", "--v-min <1300>", SLOW[1], f"{GUIDED} 1500"),
    "a corridor with no search": Cure(
        line, "taken as they are", "", assert_right, f"{GUIDED} 2000 --no-refine", "--corridor 0.2"
    ),
}  # fmt: skip


def at_sea():
    """The floor is at 0.3 s, and its multiples at 0.6 and 0.9 s."""
    data = records(v=1500, beds=(0.3, 0.6, 0.9, 0.75), amplitudes=[2, -1, 0.5, 0.7], noise=0.03)
    return line(data)


def has_no_multiple(processed):
    errors, amplitudes, velocities = events(processed.stack, (0.3, 0.75, 0.6), reach=0.02)
    assert np.abs(errors[:2]).max() < 0.0041 and abs(amplitudes[2]) < 0.3 * amplitudes[1]
    np.testing.assert_allclose(velocities[:2], 1500, rtol=0.02)


def with_a_dead_shot():
    return line(np.where(np.c_[SHOT == 11], NOISE / 10, records()))


def has_no_dead_shot(processed):
    assert processed.prepared.survey.live.sum() == 552
    stands_out(processed)


PROCESSING = {
    "process: hum": Cure(humming, "Hum at", "--bandpass <5,60>", stands_out, PROCESS, interrupts=True, stays=True),
    "process: a late trigger": Cure(
        lambda: line(records(late=0.06)), "leave the shot at", "--time-zero ?", stands_out, PROCESS, interrupts=True
    ),
    "process: another datum": Cure(
        on_hills, "Give another with", "--datum <120>", stands_out, PROCESS, was_wrong=False
    ),
    "process: a far datum": Cure(
        partial(line, **heights(*HILL)), "lies so far", "--topography none", stands_out, PROCESS, "--datum 2000"
    ),
    "process: a shot of noise": Cure(
        with_a_dead_shot, "are scaled up", "--select <fldr!=112>", has_no_dead_shot, PROCESS, interrupts=True
    ),
    "process: multiples": Cure(at_sea, "Multiples of the sea floor", "--marine", has_no_multiple, MARINE),
    "process: a sea floor alone": Cure(
        at_sea, "belongs to --marine", "--marine", has_no_multiple, f"{MARINE} --sea-floor 0.3"
    ),
    "process: a floor in ms": Cure(
        at_sea, "a two-way time in seconds", "--sea-floor <0.3>", has_no_multiple, f"{MARINE} --marine",
        "--sea-floor 300",
    ),
    "process: a mute of one's own": Cure(line, "takes no value", "--no-mute", stands_out, PROCESS, "--mute none"),
    "process: a datum at sea": Cure(
        at_sea, "from the sea's surface", "", has_no_multiple, f"{MARINE} --marine", "--datum 0"
    ),
    "process: --marine on land": Cure(line, "Give the water's", "", stands_out, PROCESS, "--marine", interrupts=True),
}  # fmt: skip

CURES = PLANNING | SEARCH | PROCESSING


@pytest.mark.slow
@pytest.mark.parametrize("cure", cases(CURES))
def test_a_cure_gives_the_right_image(cure, tmp_path, monkeypatch):
    apply(cure, tmp_path, monkeypatch)
