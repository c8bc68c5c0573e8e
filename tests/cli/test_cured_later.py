"""The cures of the commands that work on a result give the right image or model."""

from functools import partial
from pathlib import Path

import numpy as np
import pytest

import jaxcrs
from tests.cli.curing import STACK, Cure, apply, cases, line, without_pictures
from tests.field_faults import ON_LAND, SHOT, assert_right, records, wavelets
from tests.support import invoke
from tests.survey.files import write

pytestmark = pytest.mark.slow


def stacked(data=None, more=""):
    assert invoke(*f"{STACK} {line(data)} {more} --out stack --overwrite".split()).exit_code == 0
    return "stack"


def with_a_model():
    assert invoke("tomography", stacked(), "--out", "model").exit_code == 0
    return "stack --velocity model"


def without_picks():
    """As if the search had found nothing."""
    result = jaxcrs.load(stacked())
    sections = {name: result[name] * (name != "semblance") for name in result.names}
    jaxcrs.Result(result.run, result.locations, sections).save("dull")
    return "dull"


def has_the_beds(migration, amplitude=0.6):
    is_depth = migration.domain == "depth"
    axis = migration.depths / 1000 if is_depth else migration.times  # at 2000 m/s, a km takes a second
    trace = np.median(migration.migrated[23:46], axis=0)
    for bed in ON_LAND:
        near = np.flatnonzero(np.abs(axis - bed) < 0.06)
        assert abs(axis[near[np.abs(trace[near]).argmax()]] - bed) < (0.012 if is_depth else 0.0041)
        assert trace[near].max() > amplitude


def has_flat_gathers(migration):
    has_the_beds(migration)
    samples = np.rint(np.array(ON_LAND[1:]) / 0.004).astype(int)
    np.testing.assert_allclose(migration.gathers[30:40][..., samples], 1, atol=0.3)


def has_the_band(migration):
    has_the_beds(migration)
    assert migration.run["dt"] < 0.012


def is_uniform(tomogram):
    np.testing.assert_allclose(np.median(tomogram.velocity[23:46], axis=0)[tomogram.depths < 750], 2000, rtol=0.03)


PRESTACK = "migrate --prestack a.sgy --velocity 2000"
CURES = {
    "no picks to migrate with": Cure(
        without_picks, "migrate with your own", "--velocity <2000>", has_the_beds, "migrate"
    ),
    "too many offset classes": Cure(
        stacked, "More classes", "--offset-classes <4>", has_flat_gathers, PRESTACK, "--offset-classes 60"
    ),
    "offset classes alone": Cure(
        stacked, "Give both", "--prestack <a.sgy>", has_the_beds, "migrate --velocity 2000 --offset-classes 4"
    ),
    "a section before the stack": Cure(
        stacked, "Leave out one", "", has_the_beds, f"{PRESTACK} --offset-classes 4", "--section cmp_stack"
    ),
    "a coarse depth step": Cure(with_a_model, "cannot hold the band", "", has_the_band, "migrate", "--depth-step 32"),
    "no pick is strong enough": Cure(
        stacked, "Lower it", "--min-semblance <0.3>", is_uniform, "tomography", "--min-semblance 1"
    ),
    "too many knots": Cure(
        stacked, "would have over", "--knot-spacing <200,100>", is_uniform, "tomography", "--knot-spacing 0.1,0.1"
    ),
    "no smoothness": Cure(stacked, "The smoothness is", "--smoothness <3>", is_uniform, "tomography", "--smoothness 0"),
}  # fmt: skip


@pytest.mark.parametrize("cure", cases(CURES))
def test_a_later_cure_gives_the_right_image(cure, tmp_path, monkeypatch):
    apply(cure, tmp_path, monkeypatch)


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    without_pictures(monkeypatch)


def test_the_limit_of_statics_is_given_in_seconds(here):
    late = np.random.default_rng(0).uniform(-0.008, 0.008, 24)
    command = f"statics a.sgy --attributes {stacked(records(late=(late - late.mean())[SHOT]))} --out out --max-static"
    assert "--max-static in seconds, such as 0.016" in invoke(*command.split(), 16).stderr
    assert invoke(*command.split(), 0.016).exit_code == 0
    assert invoke(*STACK.split(), "out/corrected.sgy", "--out", "after").exit_code == 0
    assert_right(jaxcrs.load("after"), amplitude=0.9, rtol=0.02)


def test_a_stack_with_gain_has_picks_to_migrate_with(here):
    """Each trace has bursts of its own, which drown the events."""
    rng = np.random.default_rng(0)
    data = records() + 40 * rng.standard_normal((576, 240)) * np.repeat(rng.random((576, 8)) < 0.15, 30, axis=1)
    migrate = partial(invoke, "migrate", "--out", "out")
    assert "Stack again with --agc" in migrate(stacked(data, "--no-edit")).stderr
    assert migrate(stacked(data, "--no-edit --agc 0.1")).exit_code == 0
    migration = jaxcrs.load("out")
    has_the_beds(migration, 0.3)
    assert np.median(migration.v_mig) == pytest.approx(2000, rel=0.03)


def test_a_wider_aperture_has_picks_to_migrate_with(here):
    data = records(noise=2.5)
    migrate = partial(invoke, "migrate", "--out", "out")
    assert "a wider --midpoint-aperture" in migrate(stacked(data, "--midpoint-aperture 1")).stderr
    assert migrate(stacked(data, "--midpoint-aperture 150")).exit_code == 0
    assert np.median(jaxcrs.load("out").v_mig) == pytest.approx(2000, rel=0.05)


def test_a_section_gives_velocities_by_its_diffractions(here):
    x, points = 12.5 * np.arange(120), [(400, 0.3), (750, 0.55), (1100, 0.4)]
    data = records(0 * x, (0.8,), noise=0.02) + sum(0.3 * wavelets(np.hypot(t, (x - at) / 1000)) for at, t in points)
    path = write(Path("a.sgy"), data, sx=10 * x + 10000, gx=10 * x + 10000, scalco=-10)
    assert "give --diffractions" in invoke("stack", path, "--v0", 2000, "--out", "plain").stderr
    assert "Stack again with --diffractions" in invoke("migrate", "plain", "--out", "out").stderr
    assert invoke("stack", path, "--v0", 2000, "--diffractions", "--out", "apart").exit_code == 0
    assert invoke("migrate", "apart", "--out", "out").exit_code == 0
    migration = jaxcrs.load("out")
    for at, time in points:
        place, sample = round(at / 12.5), round(time / 0.004)
        assert migration.v_mig[place, sample] == pytest.approx(2000, rel=0.03)
        about = np.abs(migration.migrated[place - 10 : place + 11, sample - 10 : sample + 11])
        assert np.abs(np.subtract(np.unravel_index(about.argmax(), about.shape), 10)).max() <= 2


STEEP = {"selev": 100 + 200 * (SHOT % 2), "gelev": 100}


@pytest.mark.parametrize(
    ("command", "changes"),
    [
        pytest.param("info a.sgy", STEEP, id="info: heights"),
        pytest.param("prepare a.sgy --v0 2000 --out out", STEEP, id="prepare: heights"),
        pytest.param("prepare a.sgy --v0 2000 --out out --memory 1", {}, id="prepare: memory"),
        pytest.param("statics a.sgy --attributes stack --out out --memory 1", {}, id="statics: memory"),
        pytest.param("migrate stack --prestack a.sgy --out out --memory 1", {}, id="migrate: memory"),
        pytest.param("process a.sgy --v0 2000 --out out --dt 0.05", {}, id="process: window"),
    ],
)
def test_a_message_of_planning_names_only_the_command_s_own_options(here, command, changes):
    """`invoke` checks that."""
    if "stack" in command:
        stacked(more="--midpoint-aperture 1e4")
    line(**changes)
    invoke(*command.split())
