import numpy as np
import pytest

import jaxcrs
from benchmarks import field
from tests.support import assert_same_bits, invoke

pytestmark = pytest.mark.slow


def assert_picks(result, picks):
    middle = slice(len(result.stack) // 4, -(len(result.stack) // 4))
    for time, velocity in picks.items():
        near = np.abs(result.times - time) < 0.03
        peaks = result.semblance[middle, near].argmax(axis=1)[:, None]
        assert np.median(np.take_along_axis(result.v_nmo[middle, near], peaks, axis=1)) == pytest.approx(
            velocity, rel=0.03
        )


def continuity(section):
    return np.corrcoef(section[1:].ravel(), section[:-1].ravel())[0, 1]


def test_the_land_line(shared):
    survey = jaxcrs.read(shared / "field" / "land-line.sgy")
    result = jaxcrs.stack(survey, v0=1800, agc=0.5)
    as_recorded = jaxcrs.stack(survey, v0=1800, agc=0.5, topography="none")  # as the picks were made
    assert_picks(as_recorded, {0.65: 1905, 0.90: 2134, 1.34: 2438, 1.72: 2515, 2.11: 2743})
    # Its shots are in holes, and their uphole times are real.
    assert result.semblance[10:-10, 300:1100].mean() > 1.1 * as_recorded.semblance[10:-10, 300:1100].mean()
    assert continuity(result.stack) > 0.95 > 0.8 > continuity(result.cmp_stack)
    rough = jaxcrs.stack(survey, v0=1800, agc=0.5, smooth=False)
    assert np.median(np.abs(np.diff(result.k_n, axis=0))) < np.median(np.abs(np.diff(rough.k_n, axis=0)))
    # A step, as from a skipped cycle, would be a pair of neighbours that disagree.
    strong = result.stack[:, (result.times > 0.85) & (result.times < 1.05)]
    assert min(continuity(strong[i : i + 2]) for i in range(20, 64)) > 0.85

    as_found = shared / "field" / "land-line-as-found.su"
    with pytest.raises(jaxcrs.JaxcrsError, match=r"contradict the offsets.*--scalar 1"):
        jaxcrs.stack(jaxcrs.read(as_found), v0=1800, agc=0.5)
    assert_same_bits(jaxcrs.stack(jaxcrs.read(as_found, scalar=1, units="ft"), v0=1800, agc=0.5), result)


def test_the_raw_land_line_has_no_false_bright_spot(shared):
    """The reflector at 2.05 s is even along the line, but brighter at near offsets."""
    result = jaxcrs.stack(jaxcrs.read(shared / "field" / "land-line.sgy"), v0=1800)
    brightness = result.stack[10:-10, (result.times > 2.0) & (result.times < 2.15)].std(axis=1)
    assert brightness.max() < 1.5 * np.median(brightness)


@pytest.mark.parametrize(("files", "length"), [("forge-as-delivered/*.sgy", 2050), ("forge-301.sgy", 3950)])
def test_forge_stacks_as_it_comes_and_at_its_true_scale(shared, tmp_path, files, length):
    """The receivers are 25 m apart on a line of 4 km. The midpoints of three shots cover half of that."""
    done = invoke("stack", *sorted((shared / "field").glob(files)), "--v0", 1500, "--out", tmp_path)
    assert done.exit_code == 0, done.output
    result = jaxcrs.load(tmp_path)
    assert result.settings["bin_size"] == pytest.approx(12.5, rel=0.015)
    assert np.linalg.norm(np.ptp(result.locations.points, axis=0)) == pytest.approx(length, rel=0.02)
    assert np.hypot(*(result.locations.points.mean(axis=0) - [331_200, 4_264_700])) < 100
    assert np.isfinite(result.stack).all() and result.stack.any(axis=1).all()


def test_conditioned_forge_beats_the_conventional_flow_and_loses_nothing(shared, tmp_path):
    conventional, halves = field.forge_halves(tmp_path)
    assert field.bits(*halves) > conventional + 1.5
    for half in halves:
        shallow_east = np.s_[220:290, 80:140]
        assert half.stack[shallow_east].std() > 0.3 * half.cmp_stack[shallow_east].std()
        # A step in the strong reflector would be a pair of neighbours that disagree.
        assert min(continuity(half.stack[i : i + 2, 145:180]) for i in range(130, 180)) > 0.95


def test_the_marine_line(shared):
    result = jaxcrs.stack(jaxcrs.read(shared / "field" / "marine-10-cmps.su"), v0=1500, bin_size=13.3, agc=0.5)
    assert_picks(result, {0.64: 1650, 2.09: 1950, 2.65: 2100, 3.77: 2400})
    np.testing.assert_array_equal(result.locations.cdp, np.arange(601, 611))


@pytest.mark.parametrize(
    ("name", "gain_first", "image", "least"),
    [
        ("land-line.sgy", True, "adaptive", 0.73),
        ("marine-10-cmps.su", True, "plain", 0.535),
        ("land-line.sgy", False, "adaptive", 0.66),
        ("marine-10-cmps.su", False, "plain", 0.52),
    ],
)
def test_half_the_traces_predict_the_others(shared, name, gain_first, image, least):
    """Better than a stack of separate searches in a Fresnel aperture, which reaches just under `least`."""
    assert field.prediction(name, gain_first, image) > least


@pytest.mark.slow
def test_the_adaptive_image_of_the_marine_line(shared):
    """Its near offsets differ from the far ones, which make up most of the target."""
    assert field.prediction("marine-10-cmps.su") > 0.33
