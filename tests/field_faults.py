"""One small rolling spread over flat beds in a uniform medium, with exact times for stations at any depth."""

import numpy as np

import jaxcrs

SHOT, CHANNEL = (index.ravel() for index in np.indices((24, 24)))
SOURCE, OFFSET = 1000 + 25.0 * SHOT, 25.0 * (CHANNEL + 1)
TIMES = 0.004 * np.arange(240)
ON_LAND, AT_SEA = (0.3, 0.55, 0.8), (0.45, 0.6, 0.8)


def wavelets(arrival, times=TIMES):
    phase = np.minimum(np.square(np.pi * 25 * (times - np.asarray(arrival)[:, None])), 40)
    return (1 - 2 * phase) * np.exp(-phase)


def records(offset=OFFSET, beds=ON_LAND, v=2000, depths=(0, 0), late=0, noise=0.1, seed=0, amplitudes=None):
    """`beds` are two-way times from the surface. The direct wave is there too."""
    down, up = depths
    data = 2 * wavelets(late + np.hypot(offset, down - up) / v)
    for time, amplitude in zip(beds, amplitudes or [1] * len(beds), strict=True):
        data += amplitude * wavelets(late + np.hypot(offset, time * v - down - up) / v)
    return data + noise * np.random.default_rng(seed).standard_normal(data.shape)


def survey_of(data, source=SOURCE, offset=OFFSET, dt=0.004, **more):
    return jaxcrs.Survey.from_arrays(data, dt=dt, source=source, receiver=source + offset, **more)


def words(source=SOURCE, offset=OFFSET):
    """For the tests' own SEG-Y writer."""
    places = {"sx": 100 * source, "gx": 100 * (source + offset), "scalco": -100, "offset": offset}
    return places | {"fldr": SHOT + 101, "tracf": CHANNEL + 1}


def events(result, beds=ON_LAND, reach=0.07):
    """In the middle third of a stack: each event's error in time, its amplitude and its velocity."""
    middle = slice(len(result.stack) // 3, 2 * len(result.stack) // 3)
    image, found = result.stack[middle], []
    for time in beds:
        near = np.flatnonzero(np.abs(result.times - time) < reach)
        peaks = np.arange(len(image)), near[np.abs(image[:, near]).argmax(axis=1)]
        found.append(np.median([result.times[peaks[1]] - time, image[peaks], result.v_nmo[middle][peaks]], axis=1))
    return np.transpose(found)


def assert_right(result, beds=ON_LAND, v=2000, amplitude=0.8, within=0.0041, rtol=0.015):
    errors, amplitudes, velocities = events(result, beds, 17 * within)
    assert np.abs(errors).max() < within
    assert amplitudes.min() > amplitude
    np.testing.assert_allclose(velocities, v, rtol=rtol)
