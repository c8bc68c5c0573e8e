"""Test data. Tests share a few geometries, since each new shape costs a compilation."""

import re
import subprocess
import sys

import numpy as np
import pytest
import typer
from typer.testing import CliRunner

import jaxcrs
from jaxcrs.cli.commands import app
from jaxcrs.synthetic import Horizon, Medium, Model, on_events

OPTIONS = {"v0": 2000, "midpoint_aperture": 100, "window": 0.044}
FLAGS = ["--v0", "2000", "--midpoint-aperture", "100", "--window", "0.044"]
PLAIN = OPTIONS | {"max_offset": 550, "image": "plain"}
LAND_STEPS = ("hum", "spreading", "mute", "scaling", "deconvolution", "denoise", "polarity", "statics")
WIDE = {"v0": 2000, "midpoint_aperture": 200, "window": 0.044}
SMALL_MODEL = Model(Medium(2000), (Horizon(300, x=500, dip=0.1), Horizon(500, x=500, height=30, width=400)))
DOME = Model(Medium(2000, 0.3), (Horizon(520, x=150, y=-100, height=120, width=400, width_y=600),))


def approx(expected, **tolerances):
    """pytest's own does not take a JAX scalar."""
    return pytest.approx(float(expected), **tolerances)


def regular(cmps, half_offsets):
    midpoint, h = (a.ravel() for a in np.meshgrid(25.0 * np.arange(cmps), half_offsets, indexing="ij"))
    return midpoint - h, midpoint + h


def small_line(model=SMALL_MODEL, noise=0.2, seed=0):
    return model.survey(*regular(40, np.arange(-275.0, 276, 50)), samples=160, noise=noise, seed=seed)


def wide_line(model, noise=0.3, seed=0):
    return model.survey(*regular(64, np.arange(-575.0, 576, 50)), samples=350, noise=noise, seed=seed)


def patch(azimuths, count=3000):
    """12 x 9 bins, turned by 30 degrees, with a hole."""
    rng, turn = np.random.default_rng(0), np.array([[3**0.5, 1], [-1, 3**0.5]]) / 2
    local = rng.uniform(-1, 1, (count, 2)) * [150, 112.5]
    midpoint = local[np.abs(local - [12.5, 0]).max(axis=1) > 15] @ turn
    azimuth = np.radians(rng.uniform(*azimuths, len(midpoint)))
    h = rng.uniform(20, 300, (len(midpoint), 1)) * np.stack([np.cos(azimuth), np.sin(azimuth)], axis=1)
    return DOME.survey(midpoint - h, midpoint + h, samples=150, noise=0.5)


def ricker(times, samples=400, dt=0.004, frequency=30):
    phase = np.minimum((np.pi * frequency * (np.arange(samples) * dt - np.asarray(times, float)[:, None])) ** 2, 40)
    return (1 - 2 * phase) * np.exp(-phase)


def event_gather(operator, noise=0.0, seed=0, traces=200):
    rng = np.random.default_rng(seed)
    dx, h = np.random.default_rng(99).uniform(-1, 1, (2, traces)) * [[200], [700]]
    data = ricker(operator(dx, h))
    return jaxcrs.Gather(data + noise * rng.standard_normal(data.shape), dx, h, 0.004)


def at_events(result, name, model):
    points = result.locations.points
    return on_events(result[name], result.times, model.traveltimes(points, points))


def command(*arguments):
    return [sys.executable, "-m", "jaxcrs", *map(str, arguments)]


def run(*arguments, **keywords):
    return subprocess.run(command(*arguments), capture_output=True, text=True, timeout=300, **keywords)


def invoke(name, *arguments):
    """A command, in this process. Any option that it names must be its own, unless it names another command."""
    done = CliRunner().invoke(app, [name, *map(str, arguments)], catch_exceptions=False)
    own = {flag for p in typer.main.get_command(app).commands[name].params for flag in (*p.opts, *p.secondary_opts)}
    advice = re.sub(
        r"(Stack (again|them|a part)|repeat the command that wrote it).*?(\. |$)|^  jaxcrs .*",
        "",
        done.output,
        flags=re.M,
    )
    assert "--help" in arguments or set(re.findall(r"(?<!\S)--[a-z0-9-]+", advice)) <= own, done.output
    return done


def assert_same_bits(a, b):
    assert a.names == b.names
    for name in a.names:
        np.testing.assert_array_equal(a[name], b[name], err_msg=name)
