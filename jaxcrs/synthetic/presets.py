"""Ready-made test surveys."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from jaxcrs.errors import JaxcrsError, unknown
from jaxcrs.survey.survey import Survey
from jaxcrs.synthetic.beds import Beds
from jaxcrs.synthetic.field_records import FieldRecords
from jaxcrs.synthetic.model import Model
from jaxcrs.synthetic.rays import Diffractor, Horizon, Lens, Medium
from jaxcrs.synthetic.sea import Sea

V0 = 2000.0
GAMMA = 3**0.5


class _Design(NamedTuple):
    model: Model
    source: np.ndarray
    receiver: np.ndarray
    samples: int
    noise: float
    cdp: np.ndarray | None = None


def _pegs(intervals: float, spacing: float) -> np.ndarray:
    return np.arange(round(intervals) + 1) * spacing


def _all_pairs(slow: np.ndarray, fast: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return np.repeat(slow, len(fast)), np.tile(fast, len(slow))


def _domes(rng: Generator, size: float) -> _Design:
    """Jäger's survey, with one constant gradient in place of his layers."""
    cmps = _pegs(480 * size, 25.0) - 1000
    midpoint, h = _all_pairs(cmps, _pegs(50, 25.0))
    shapes = [(800, 250, 1500), (1350, 350, 1700), (1950, 450, 1900), (2550, 550, 2100), (3150, 600, 2300)]
    reflectors = tuple(Horizon(depth, x=5000, height=height, width=width) for depth, height, width in shapes)
    cdp = np.rint((midpoint + 1000) / 25).astype(np.int32) + 1
    return _Design(Model(Medium(V0, 0.3), reflectors), midpoint - h, midpoint + h, 751, 0.25, cdp)


def _split_spread(rng: Generator, size: float) -> tuple[np.ndarray, np.ndarray]:
    """A shot at every station, in shot order; stations are up to 8 m off their pegs, and 10% of traces are lost."""
    pegs = _pegs(100 * size, 50.0)
    shots, geophones = (pegs + rng.uniform(-8, 8, len(pegs)).round(1) for _ in range(2))
    source, receiver = _all_pairs(shots, geophones)
    kept = (np.abs(receiver - source) <= 1500) & (rng.random(len(source)) > 0.1)
    return source[kept], receiver[kept]


def _land(rng: Generator, size: float) -> _Design:
    reflectors = (
        Horizon(700, x=2200, height=200, width=800),
        Diffractor(900, x=2700),
        Horizon(1450, x=2600, height=-120, width=900),
    )
    return _Design(Model(Medium(V0, 0.5), reflectors), *_split_spread(rng, size), 401, 0.5)


def _converted(up: Medium | None, rng: Generator, size: float) -> _Design:
    reflectors = (Horizon(850, x=2500, height=200, width=800), Horizon(1400, x=2500, dip=np.radians(8)))
    model = Model(Medium(V0, 0.3), reflectors, up, frequency=25)
    return _Design(model, *_split_spread(rng, size), 601, 0.3)


def _scattered(rng: Generator, count: int, corner: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Midpoints within a rectangle about the origin, and half-offsets of up to 400 m in all azimuths."""
    midpoint = rng.uniform(-corner, corner, (count, 2))
    azimuth = rng.uniform(0, 2 * np.pi, count)
    return midpoint, 400 * np.sqrt(rng.random(count))[:, None] * np.stack([np.cos(azimuth), np.sin(azimuth)], axis=1)


def _patch(rng: Generator, size: float) -> _Design:
    """17 x 17 bins of 25 m, with midpoints, offsets and azimuths at random."""
    midpoint, h = _scattered(rng, round(7000 * size), np.array([12.5 * round(17 * size), 212.5]))
    reflectors = (Horizon(750, x=60, y=-40, height=150, width=450, width_y=650), Horizon(1050, dip=0.1))
    return _Design(Model(Medium(V0, 0.3), reflectors), midpoint - h, midpoint + h, 300, 0.5)


def _strata(rng: Generator, size: float) -> _Design:
    """Thin beds over an anticline, with a graben; a split spread to 1200 m, in bins of 15 m."""
    shots = _pegs(100 * size, 30.0)
    offsets = np.arange(-40, 41) * 30.0
    source, offset = _all_pairs(shots, offsets)
    kept = np.abs(2 * source + offset - shots[-1]) <= shots[-1]
    faults = ((0.3 * shots[-1], 30.0), (0.72 * shots[-1], -24.0))
    shape = Horizon(0, x=0.5 * shots[-1], height=130, width=750)
    model = Beds.random(Medium(V0, 0.4), shape, 330, 1750, 36, faults=faults, avo=0.8, direct=4.0)
    return _Design(model, source[kept], (source + offset)[kept], 401, 1.0)


def _strata_patch(rng: Generator, size: float) -> _Design:
    """48 x 48 bins of 25 m at a fold of 30, with 30 beds over a dome, under noise of 4 times the signal's RMS."""
    bins = np.array([max(round(48 * size), 2), 48])
    midpoint, h = _scattered(rng, 30 * bins.prod(), 12.5 * bins)
    model = Beds.random(
        Medium(V0, 0.3), Horizon(0, x=60, y=-40, dip=0.05, height=80, width=550, width_y=750), 350, 2250, 30
    )
    source = midpoint - h
    receiver = midpoint + h
    noise = 4 * float(model.traces(source[:200], receiver[:200], 0.004 * np.arange(500)).std())
    return _Design(model, source, receiver, 500, noise)


def _lens_patch(rng: Generator, size: float) -> _Design:
    """40 x 40 bins of 40 m at a fold of 16, with offsets to 1200 m; over a slow lens, among seven dipping beds."""
    bins = np.array([max(round(40 * size), 2), 40])
    midpoint, h = _scattered(rng, 16 * bins.prod(), 20.0 * bins)
    medium = Lens(V0, 0.4, centre=(80, -60, 480), widths=(380, 300, 130), contrast=0.1)
    beds = tuple(Horizon(depth, dip=0.03) for depth in (240, 380, 520, 660, 800, 960, 1120))
    return _Design(Model(medium, beds, frequency=25), midpoint - 1.5 * h, midpoint + 1.5 * h, 310, 0.5)


def _on_hills(x: np.ndarray, y: np.ndarray | float = 0.0) -> np.ndarray:
    """Stations on about 80 m of relief, all of it below elevation 0."""
    elevation = 24 * np.sin(x / 410 + y / 520) + 12 * np.sin(x / 135 - y / 170 + 1) + 4 * np.sin(x / 47 + y / 61) - 40
    return np.stack(np.broadcast_arrays(x, y, elevation.round(1)), axis=1)


def _raw_land(rng: Generator, size: float) -> _Design:
    """A shot at every other station of 25 m, into a split spread to 1000 m; over an anticline and a fault."""
    pegs = _pegs(2 * round(60 * size), 25.0)
    source, receiver = _all_pairs(pegs[::2], pegs)
    kept = np.abs(receiver - source) <= 1000
    shape = Horizon(0, x=0.45 * pegs[-1], height=110, width=700)
    faults = ((0.7 * pegs[-1], 25.0),)
    model = FieldRecords.random(Medium(V0, 0.4), shape, 380, 1500, 24, faults=faults, avo=0.5, direct=6.0)
    return _Design(model, _on_hills(source[kept]), _on_hills(receiver[kept]), 351, 1.0)


def _raw_flat(rng: Generator, size: float) -> _Design:
    """A shorter `raw-land`, on flat ground and with no statics."""
    model, source, receiver, samples, noise, _ = _raw_land(rng, 0.7 * size)
    return _Design(replace(model, statics=0.0), source[:, 0], receiver[:, 0], samples, noise)


def _raw_patch(rng: Generator, size: float) -> _Design:
    """Lines of shots across lines of receivers, 100 m apart, over a dome: bins of 25 m, and offsets to 700 m."""
    length = 100 * max(round(8 * size), 2)
    shots = np.mgrid[25 : length + 26 : 100, 25:801:50].reshape(2, -1).astype(float)
    groups = np.mgrid[0 : length + 51 : 50, 0:801:100].reshape(2, -1).astype(float)
    shot, group = np.nonzero(np.hypot(*(shots[:, :, None] - groups[:, None])) <= 700)
    shape = Horizon(0, x=length / 2, y=380, dip=0.05, height=60, width=550, width_y=750)
    model = FieldRecords.random(Medium(V0, 0.3), shape, 380, 1200, 16, direct=6.0)
    return _Design(model, _on_hills(*shots[:, shot]), _on_hills(*groups[:, group]), 301, 1.0)


def _raw_marine(rng: Generator, size: float) -> _Design:
    """48 groups of 25 m, feathered by 3 degrees, and a shot every 37.5 m; over a hard, sloping floor and a dome."""
    source, behind = _all_pairs(_pegs(64 * size, 37.5), 100 + _pegs(47, 25.0))
    middle = source.max() / 2 - 300
    feather = np.radians(3)
    receiver = np.stack([source - behind * np.cos(feather), behind * np.sin(feather)], axis=1).round(1)
    depths = np.array([330, 420, 560, 650, 800, 930, 1040, 1200, 1330, 1480.0])
    dip = 0.02 / max(size, 1)  # so that the floor of a long line stays under water
    beds = (Horizon(depth, x=middle, dip=-dip / 2, height=depth / 20, width=600) for depth in depths)
    coefficients = (0.4, 0.08, -0.06, 0.07, 0.09, -0.07, 0.06, -0.08, 0.09, 0.07, -0.09)
    reflectors = (Horizon(210, x=middle, dip=dip), *beds)
    velocities = (1500.0, *(1950 + 0.8 * depths))
    model = Sea(Medium(1500.0), reflectors, None, 25.0, coefficients, velocities)
    return _Design(model, source, receiver, 326, 0.3)


_DESIGNS = {
    "domes": _domes,
    "land": _land,
    "converted": partial(_converted, Medium(V0 / GAMMA, 0.3 / GAMMA)),
    "converted-varying": partial(_converted, Medium(V0 / GAMMA, 0.4)),
    "converted-pp": partial(_converted, None),
    "patch": _patch,
    "strata": _strata,
    "strata-patch": _strata_patch,
    "lens-patch": _lens_patch,
    "raw-land": _raw_land,
    "raw-patch": _raw_patch,
    "raw-marine": _raw_marine,
    "raw-flat": _raw_flat,
}
PRESETS = tuple(_DESIGNS)


def preset(name: str, *, noise: float | None = None, seed: int = 0, size: float = 1.0) -> tuple[Survey, Model]:
    """A test survey and the model that made it. v0 is 2000 m/s, or 1500 at sea; gamma at the surface is sqrt(3).

    Args:
        name: One of `PRESETS`.
        noise: Standard deviation of white noise, as a share of the wavelet's peak; by default the preset's.
        seed: For the noise and the irregular geometry.
        size: Lengthens or shortens the survey by this factor.
    """
    if name not in _DESIGNS:
        raise unknown("preset", name, PRESETS)
    if not 0.05 <= size <= 100 or seed < 0 or not 0 <= (noise or 0) < np.inf:
        raise JaxcrsError(
            "An option of the preset is out of range.",
            "Give a size from 0.05 to 100, and a noise level and a seed that are not negative.",
        )
    design = _DESIGNS[name](np.random.default_rng([seed, 1]), size)
    level = design.noise if noise is None else noise
    survey = design.model.survey(design.source, design.receiver, samples=design.samples, noise=level, seed=seed)
    return (survey if design.cdp is None else replace(survey, cdp=design.cdp)), design.model
