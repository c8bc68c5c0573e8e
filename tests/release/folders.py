"""The surveys and calls behind the folders of format 2. To add those of a release, run this with its code:

python -m tests.release.folders FOLDER [NAME...]
"""

import dataclasses
import sys
import tempfile
from functools import cache
from pathlib import Path

import numpy as np

import jaxcrs
from jaxcrs.synthetic import Diffractor, Horizon, Medium, Model
from tests.support import OPTIONS, PLAIN, regular, small_line

GAMMA = 3**0.5
PLANE = Model(Medium(2000), (Horizon(160, x=150, dip=0.1),))
CONVERTED = Model(Medium(2000), PLANE.reflectors, Medium(2000 / GAMMA))
CROSSING = Model(Medium(2000), (*PLANE.reflectors, Diffractor(135, x=65)), amplitudes=(1, 0.7))
BEDS = Model(Medium(2000), (Horizon(150, x=300, dip=0.05), Horizon(240, x=300)))
POINT = Model(Medium(2000), (Diffractor(160, x=150),))
RADAR_TIME, RADAR_SPEED = 2.5e-8, 1.4e8
RADAR_LENGTH = RADAR_TIME * RADAR_SPEED / 2000
FLOOR_TIME = 0.24
PEGS = 50.0 * np.arange(13)
SHOT_DELAYS, RECEIVER_DELAYS = np.random.default_rng(1).normal(0, 0.003, (2, len(PEGS)))
SMALL_WINDOW = {"cdps": (20, 23), "times": (0.248, 0.348)}
SHORT = OPTIONS | {"midpoint_aperture": 50, "cdps": (6, 9), "times": (0.12, 0.2)}
AT_SEA = {"v0": 1500, "geometry": "2d"}


def short_line(model=PLANE, relief=0.0, samples=64):
    """A folder keeps its operators and weights for the whole record, so a short one makes a small folder."""
    stations = regular(13, np.arange(-125.0, 126, 25))
    on_ground = [np.stack([x, 0 * x, relief * (np.sin(x / 90) - 1)], axis=1) for x in stations]
    return model.survey(*on_ground, samples=samples, noise=0.1)


def small_patch():
    rng = np.random.default_rng(0)
    midpoint = np.repeat(25.0 * np.mgrid[4:9, 0:4].reshape(2, -1).T, 12, axis=0)
    azimuth = rng.uniform(0, 2 * np.pi, len(midpoint))
    h = rng.uniform(20, 110, (len(midpoint), 1)) * np.stack([np.cos(azimuth), np.sin(azimuth)], axis=1)
    return PLANE.survey(midpoint - h, midpoint + h, samples=60, noise=0.1)


def shots():
    """A shot at every peg, with statics."""
    shot, group = np.nonzero(np.abs(PEGS[:, None] - PEGS) <= 300)
    survey = BEDS.survey(PEGS[shot], PEGS[group], samples=80, noise=0.1)
    return survey.with_samples(survey.shifted(SHOT_DELAYS[shot] + RECEIVER_DELAYS[group]).traces())


def sea():
    """The preset's, with a flat floor and one bed."""
    model = jaxcrs.synthetic.preset("raw-marine", size=0.05)[1]
    reflectors = Horizon(750 * FLOOR_TIME), Horizon(280)
    return dataclasses.replace(model, reflectors=reflectors, amplitudes=(0.4, 0.08), velocities=(1500.0, 2200.0))


def streamer():
    source, behind = (a.ravel() for a in np.meshgrid(25.0 * np.arange(14), 25.0 * np.arange(2, 10), indexing="ij"))
    return sea().survey(source, source - behind, samples=136, noise=0.1)


def radar():
    x = 12.5 * np.arange(25)
    traces = POINT.survey(x, x, samples=64, noise=0.05).traces()
    return jaxcrs.Survey.from_arrays(traces, dt=0.004 * RADAR_TIME, source=RADAR_LENGTH * x, receiver=RADAR_LENGTH * x)


# By folder: what gives its traces, and its options.
STACKS = {
    "adaptive": (small_line, OPTIONS | SMALL_WINDOW),
    "plain": (small_line, PLAIN | SMALL_WINDOW),
    "guided": (short_line, SHORT | {"velocities": [(0, 2050)], "corridor": 0.08}),
    "topography": (lambda: short_line(relief=12), SHORT | {"datum": 0, "topography": "rays"}),
    "events": (
        lambda: short_line(CROSSING),
        SHORT | {"midpoint_aperture": 100, "events": 2, "diffractions": True, "uncertainty": True},
    ),
    "marine": (streamer, AT_SEA | {"midpoint_aperture": 25, "cdps": (16, 19), "times": (0.2, 0.28)}),
    "converted": (lambda: short_line(CONVERTED, samples=80), SHORT | {"gamma": GAMMA, "times": (0.18, 0.26)}),
    "common-offset": (short_line, SHORT | {"half_offset": 75, "times": (0.136, 0.216)}),
    "3d": (
        small_patch,
        OPTIONS
        | {"geometry": "3d", "midpoint_aperture": 40, "inlines": (2, 3), "crosslines": (2, 3), "times": (0.12, 0.2)},
    ),
    "radar": (radar, {"v0": RADAR_SPEED, "diffractions": True, "cdps": (12, 15), "times": (3e-9, 5e-9)}),
}


def traces_of(name):
    return STACKS[name][0]()


def stacked(name):
    return jaxcrs.stack(traces_of(name), **STACKS[name][1])


@cache
def whole_line():
    return jaxcrs.stack(small_line(), **OPTIONS)


@cache
def tomogram():
    return jaxcrs.tomography(whole_line(), depth_step=30)


LATER = {
    "migration-in-time": lambda: jaxcrs.migrate(stacked("adaptive"), velocity=2000),
    "tomography": tomogram,
    "migration-in-depth": lambda: jaxcrs.migrate(stacked("adaptive"), velocity=tomogram()),
    "migration-prestack": lambda: jaxcrs.migrate(
        stacked("adaptive"), prestack=small_line(), velocity=2000, offset_classes=3
    ),
    "statics": lambda: jaxcrs.statics(shots(), jaxcrs.stack(shots(), **OPTIONS)),
    "prepared-land": lambda: jaxcrs.prepare(shots(), v0=2000),
    "prepared-marine": lambda: jaxcrs.prepare(streamer(), **AT_SEA, marine=True),
}
NAMES = (*STACKS, *LATER, "process")


def write(name, folder):
    if name == "process":
        with tempfile.TemporaryDirectory() as scratch:
            jaxcrs.write(shots(), Path(scratch, "shots.sgy"))
            jaxcrs.process(jaxcrs.read(Path(scratch, "shots.sgy")), v0=2000, out=folder)
        (folder / "report.html").write_text("<!doctype html><title>Report</title>\n")
    elif name in STACKS:
        jaxcrs.stack(traces_of(name), **STACKS[name][1], out=folder)
    else:
        LATER[name]().save(folder)
    for picture in folder.rglob("overview.png"):
        picture.unlink()


if __name__ == "__main__":
    for name in sys.argv[2:] or NAMES:
        write(name, Path(sys.argv[1], name))
