"""Bins of lines and areas with holes, at any scale, and round bends."""

import numpy as np
import pytest

import jaxcrs
from jaxcrs.survey.geometry.binning import BinningOptions, bin_survey
from tests.survey.files import write
from tests.survey.test_binning import all_pairs, binned, turned

SHOT, CHANNEL = (a.ravel() for a in np.indices((24, 24)))
HOLES = {
    "one": 1500.0 * (SHOT >= 12),
    "short, and out of step": 310.0 * (SHOT >= 12),
    "half a bin out of step": 1506.25 * (SHOT >= 12),
    "very long": 20_000.0 * (SHOT >= 12),
    "unequal parts": 3000.0 * (SHOT >= 21),
    "several": 1503.0 * (SHOT // 6),
    "unequal holes": 1500.0 * (SHOT > 5) + 4007 * (SHOT > 15),
    "after every shot": 1000.0 * SHOT,
}
ROADS = {
    "L": [(0, 0), (1500, 0), (1500, 1500)],
    "U": [(0, 1500), (0, 0), (1000, 0), (1000, 1500)],
    "hairpin": [(0, 1500), (600, 0), (1200, 1500)],
    "winding": [(x, 250 * np.sin(x / 330)) for x in range(0, 3001, 10)],
}


def end_on(shift, scatter=0.0):
    errors = np.random.default_rng(0).uniform(-scatter, scatter, (2, 48))
    source = 1000 + 25 * SHOT + shift
    return source + errors[0, SHOT], source + 25 * (CHANNEL + 1) + errors[1, SHOT + CHANNEL]


def along(road, has_hole=False):
    """A split spread, with stations 25 m apart. The sum of a trace's two station numbers names its gather."""
    corners = np.array(ROADS[road], float)
    distances = np.r_[0, np.cumsum(np.hypot(*np.diff(corners, axis=0).T))]
    stations = np.stack([np.interp(np.arange(0, distances[-1], 25), distances, x) for x in corners.T], axis=1)
    shot, channel = (a.ravel() for a in np.meshgrid(np.arange(0, len(stations), 2), np.arange(len(stations))))
    kept = np.abs(shot - channel) <= 24
    if has_hole:
        kept &= (np.maximum(shot, channel) < 20) | (np.minimum(shot, channel) > 34)
    return turned(stations[shot[kept]], 20), turned(stations[channel[kept]], 20), (shot + channel)[kept]


def patches(shift):
    source, receiver = all_pairs(*(25.0 * np.mgrid[0:25:a, 0:25:b].reshape(2, -1).T for a, b in ((8, 2), (1, 6))))
    return np.r_[source, source + shift], np.r_[receiver, receiver + shift]


def from_own_midpoints(binning, source, receiver):
    """The distance of each occupied CDP from the mean of its midpoints."""
    bins, fold, midpoints = binning.bins_of(binning.position), binning.fold, ((source + receiver) / 2)[binning.traces]
    means = np.stack([np.bincount(bins, x) for x in midpoints.T], axis=1)[fold > 0] / fold[fold > 0, None]
    return np.hypot(*(binning.locations.points[fold > 0] - means).T)


@pytest.mark.parametrize("scatter", [0, 2, 10])
@pytest.mark.parametrize("hole", HOLES)
def test_a_line_with_holes_keeps_its_bins(hole, scatter):
    binning = binned(*end_on(HOLES[hole], scatter))
    assert binning.spacing == pytest.approx([12.5]) and not binning.doubts
    gather = (2 * SHOT + CHANNEL + 1000 * HOLES[hole])[binning.traces]
    pairs = np.unique(np.c_[gather, binning.bins_of(binning.position)], axis=0)
    assert scatter or len(pairs) == len(np.unique(gather)) == np.count_nonzero(binning.fold)


def test_scattered_midpoints_and_profiles_keep_their_bins_too():
    x, h = np.random.default_rng(0).uniform([[0], [20]], [[600], [300]], (2, 1150))
    x = x + 1500 * (x > 300)
    assert binned(x - h, x + h).spacing == [12.5]
    x = 2.0 * np.arange(200) + 900 * (np.arange(200) > 75)
    assert binned(x, x).spacing == pytest.approx([2])
    assert binned(1000.0 * (SHOT % 5) - 25 * CHANNEL, 1000.0 * (SHOT % 5) + 25 * CHANNEL).shape == (5,)


@pytest.mark.parametrize("shift", [(2000, 0), (700, 700), (2007, 911)])
def test_an_area_in_two_patches_keeps_its_grid(shift):
    binning = binned(*patches(np.array(shift)))
    np.testing.assert_allclose(binning.basis, [[0, 25], [12.5, 0]], atol=1e-9)
    assert np.count_nonzero(binning.fold) == 2 * np.count_nonzero(binned(*patches(0)).fold)


SURVEYS = {
    "a hole": end_on(HOLES["one"]),
    "scattered stations": end_on(0, 2),
    "few bins": (np.repeat([0.0, 25], 3), np.array([25.0, 50, 75, 50, 75, 100])),
    "one gather": (1000 - 25.0 * np.arange(1, 13), 1000 + 25.0 * np.arange(1, 13)),
    "crooked": along("L")[:2],
    "an area": patches(np.array([2000, 0])),
}


@pytest.mark.parametrize("scale", [0.01, 0.001])
@pytest.mark.parametrize("name", SURVEYS)
def test_a_shrunken_survey_gets_the_same_bins_in_proportion(name, scale):
    large, small = (binned(*(size * points for points in SURVEYS[name])) for size in (1, scale))
    np.testing.assert_allclose(small.spacing, scale * large.spacing)
    np.testing.assert_allclose(small.locations.points / scale, large.locations.points, atol=0.2, rtol=0)
    assert np.abs(small.fold - large.fold).sum() <= 0.005 * large.fold.sum()


def test_a_stray_coordinate_is_refused_at_any_scale():
    source, receiver = end_on(0)
    with pytest.raises(jaxcrs.JaxcrsError, match="stray coordinate"):
        binned(source / 1000, np.r_[50, receiver[1:] / 1000])


@pytest.mark.parametrize("has_hole", [False, True])
@pytest.mark.parametrize("road", ROADS)
def test_cdps_lie_among_their_midpoints_round_any_bend(road, has_hole):
    source, receiver, _ = along(road, has_hole)
    binning = binned(source, receiver)
    assert binning.spacing == pytest.approx([12.5], rel=0.02)
    apart = from_own_midpoints(binning, source, receiver)
    assert np.median(apart) < 5 and np.percentile(apart, 90) < 20


def test_offsets_keep_their_sign_round_a_u():
    source, receiver, _ = along("U")
    binning = binned(source, receiver)
    (x, y), (east, north) = (source - turned(np.array([500, 1500]), 20)).T, (receiver - source).T
    assert np.all(binning.h[:, 0] * (x * north - y * east)[binning.traces] >= 0)  # anticlockwise, seen from its mouth


@pytest.mark.parametrize("name", ["forge-301.sgy", "forge-302.sgy"])
def test_forge_has_its_cdps_among_its_midpoints(shared, name):
    survey = jaxcrs.read(shared / "field" / name)
    binning = bin_survey(survey, BinningOptions(geometry="2d"))
    apart = from_own_midpoints(binning, survey.source, survey.receiver)
    assert binning.spacing == [12.5] and apart.max() < 22 and np.percentile(apart, 95) < 5.5


def with_numbers(path, source, receiver, cdp, centres=None, size=None):
    words = dict(zip(("sx", "sy", "gx", "gy"), 100 * np.hstack([source, receiver]).T, strict=True))
    write(path, np.ones((len(cdp), 8)), cdp=cdp, scalco=-100, **words)
    if centres is not None:
        np.memmap(path, ">i4", "r+", 3600).reshape(len(cdp), -1)[:, 45:47] = np.rint(100 * centres)  # bytes 181 to 188
    survey = jaxcrs.read(path)
    binning = bin_survey(survey, BinningOptions(size, "2d"))
    return binning, binning.locations[(binning.bins_of(binning.position)[np.argsort(binning.traces)],)]


@pytest.mark.parametrize("count", [lambda n: 101 + n, lambda n: 9000 - 2 * n, lambda n: 1 + n + 1000 * (n > 150)])
@pytest.mark.parametrize("road", ROADS)
def test_a_crooked_line_keeps_its_own_gathers(tmp_path, road, count):
    source, receiver, gather = along(road, has_hole=road == "winding")
    binning, own = with_numbers(tmp_path / "a", source, receiver, count(gather), (source + receiver) / 2)
    np.testing.assert_array_equal(own.cdp, count(gather))
    assert np.percentile(from_own_midpoints(binning, source, receiver), 90) < 15 and not binning.doubts


@pytest.mark.parametrize("size", [None, (15,)])
def test_a_users_processing_line_is_kept_though_it_runs_beside_the_midpoints(tmp_path, size):
    source, receiver, _ = along("winding")
    origin, ahead = turned(np.array([[0, 40], [15, 40]]), 20)
    cdp = np.rint(((source + receiver) / 2 - origin) @ (ahead - origin) / 225).astype(int)
    centres = origin + cdp[:, None] * (ahead - origin)
    binning, own = with_numbers(tmp_path / "a", source, receiver, 500 + cdp, centres, size)
    np.testing.assert_array_equal(own.cdp, 500 + cdp)
    np.testing.assert_allclose(own.points, centres, atol=0.01, rtol=0)
    assert binning.spacing == [15] and not binning.doubts


def test_numbers_that_are_not_of_midpoint_gathers_are_replaced_on_a_crooked_line(tmp_path):
    source, receiver, gather = along("winding")
    shots = np.unique(source[:, 0], return_inverse=True)[1]
    for cdp in (shots, gather % 40, np.random.default_rng(0).permutation(300)[gather]):
        binning, _ = with_numbers(tmp_path / "a", source, receiver, cdp + 1)
        assert binning.spacing == pytest.approx([12.5], rel=0.02) and "differ from the input's" in binning.doubts[0]
