import json
from pathlib import Path

import jax
import numpy as np
import pytest
import segyio

import jaxcrs
from jaxcrs import JaxcrsError
from jaxcrs.operators import CRS
from jaxcrs.runtime.checkpoints import DiskStore
from jaxcrs.stacking.planner import make_plan
from jaxcrs.stacking.record import record
from jaxcrs.store.claims import claim
from tests.support import OPTIONS, SMALL_MODEL, assert_same_bits, at_events
from tests.survey.files import geometry, write

IMAGE_PASSES = {"classes", "patches", "image"}


@pytest.mark.slow
def test_the_folder_as_other_programs_see_it(small, tmp_path):
    words = geometry(small)
    in_feet = {name: words[name] / 0.3048 * 100 + 2e8 for name in ("sx", "gx")} | {"sy": 7e8, "gy": 7e8, "scalco": -100}
    path = write(tmp_path / "a.sgy", small.traces(), cdp=541 - words["cdp"], delrt=20, binary={3255: 2}, **in_feet)
    result = jaxcrs.stack(jaxcrs.read(path), out=tmp_path / "out", **OPTIONS)
    sections = ["alpha", "cmp_stack", "fold", "k_n", "r_nip", "semblance", "stack", "v_nmo"]
    sections += ["left_out", "max_offset", "midpoint_aperture"]
    assert {p.name for p in (tmp_path / "out").iterdir()} == {
        "run.json",
        "overview.png",
        *(f"{n}.npy" for n in ("picks", "field", "weights")),
        *(f"{n}.sgy" for n in sections),
    }
    for name in sections:
        with segyio.open(tmp_path / "out" / f"{name}.sgy", ignore_geometry=True) as file:
            assert (file.bin[3225], file.bin[3255]) == (5, 2)
            for byte, value in {21: 540 - np.arange(40), 71: -100, 109: 20, 115: 160, 117: 4000, 185: 7e8}.items():
                np.testing.assert_array_equal(file.attributes(byte)[:], value)
            np.testing.assert_allclose(file.attributes(181)[:], 2e8 + np.arange(40) * 2500 / 0.3048, atol=10)
            np.testing.assert_allclose(
                file.trace.raw[:], np.degrees(result[name]) if name == "alpha" else result[name], rtol=1e-6
            )
            assert np.isfinite(result[name]).all()
    run = json.loads((tmp_path / "out" / "run.json").read_text())
    assert (run["format_version"], run["settings"]["max_angle"], run["settings"]["v_min"]) == (2, 60, 1600)
    assert set(run["seconds"]) == {"plan", "spectra", "cmp", "picks", "field", *IMAGE_PASSES, "write", "overview"}


def test_save_and_load(small_result, tmp_path):
    small_result.save(tmp_path / "a")
    loaded = jaxcrs.load(tmp_path / "a")
    assert loaded.settings == pytest.approx(small_result.settings)
    for name in small_result.names:
        np.testing.assert_allclose(loaded[name], small_result[name], rtol=1e-6)
    with pytest.raises(JaxcrsError, match="--overwrite"):
        small_result.save(tmp_path / "a")
    with pytest.raises(JaxcrsError, match="input of this very run"):
        jaxcrs.load(tmp_path / "a").save(tmp_path / "a", overwrite=True)
    with pytest.raises(AttributeError, match="Its sections are"):
        _ = loaded.gamma


def test_a_selection_is_part_of_the_whole(small, small_result, tmp_path):
    part = jaxcrs.stack(small, out=tmp_path / "part", cdps=(18, 24), times=(0.2, 0.4), **OPTIONS)
    np.testing.assert_array_equal(part.locations.cdp, np.arange(18, 25))
    np.testing.assert_allclose(part.times, small_result.times[50:101])
    np.testing.assert_allclose(part.stack, small_result.stack[17:24, 50:101], atol=0.02)


@pytest.mark.parametrize("name", ["notes.txt", "run.json", "stack.sgy", "unfinished/thesis.tex"])
def test_other_things_are_never_overwritten(small, tmp_path, name):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text("{}")
    with pytest.raises(JaxcrsError, match="holds something else"):
        jaxcrs.stack(small, out=tmp_path, overwrite=True, **OPTIONS)
    assert [p for p in tmp_path.rglob("*") if p.is_file()] == [tmp_path / name]


def test_changes_are_noticed_and_only_our_files_are_replaced(small, tmp_path):
    jaxcrs.stack(small, out=tmp_path, **OPTIONS)
    (tmp_path / "notes.txt").write_text("mine")
    written = (tmp_path / "stack.sgy").stat().st_mtime_ns
    jaxcrs.stack(small, out=tmp_path, **OPTIONS)
    with pytest.raises(JaxcrsError, match="v0 = 2000"):
        jaxcrs.stack(small, out=tmp_path, **OPTIONS | {"v0": 2100})
    with pytest.raises(JaxcrsError, match="another input"):
        jaxcrs.stack(small.with_samples(-small.traces()), out=tmp_path, **OPTIONS)
    assert (tmp_path / "stack.sgy").stat().st_mtime_ns == written
    assert jaxcrs.stack(small, out=tmp_path, overwrite=True, **OPTIONS | {"v0": 2100}).settings["v0"] == 2100
    assert (tmp_path / "notes.txt").read_text() == "mine"


def test_two_runs_cannot_share_a_folder(small, small_result, tmp_path):
    with claim(tmp_path, small_result.run, False), pytest.raises(JaxcrsError, match="Another run"):
        jaxcrs.stack(small, out=tmp_path, **OPTIONS)


def test_a_full_disk_is_resumed_from(small, tmp_path, monkeypatch):
    def full_at_the_picks(path, target):
        if target.name.startswith("picks"):
            raise OSError(28, "No space left on device")
        return replace(path, target)

    replace = Path.replace
    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", full_at_the_picks)
        with pytest.raises(JaxcrsError, match=r"No space left.*same command"):
            jaxcrs.stack(small, out=tmp_path / "a", **OPTIONS)
    with pytest.raises(JaxcrsError, match="unfinished"):
        jaxcrs.load(tmp_path / "a")
    with pytest.raises(JaxcrsError, match="unfinished run made with smooth"):
        jaxcrs.stack(small, out=tmp_path / "a", smooth=False, **OPTIONS)
    computed, put = [], DiskStore.put
    monkeypatch.setattr(DiskStore, "put", lambda store, name, *rest: (computed.append(name), put(store, name, *rest)))
    resumed = jaxcrs.stack(small, out=tmp_path / "a", **OPTIONS)
    assert set(computed) == {"picks", "field", *IMAGE_PASSES}
    assert_same_bits(resumed, jaxcrs.stack(small, out=tmp_path / "b", **OPTIONS))


def test_a_damaged_or_newer_folder_is_named(small_result, tmp_path):
    small_result.save(tmp_path)
    (tmp_path / "fold.sgy").write_bytes((tmp_path / "fold.sgy").read_bytes()[:-10])
    with pytest.raises(JaxcrsError, match=r"fold\.sgy is truncated"):
        jaxcrs.load(tmp_path)
    (tmp_path / "fold.sgy").unlink()
    with pytest.raises(JaxcrsError, match=r"lost fold\.sgy"):
        jaxcrs.load(tmp_path)
    (tmp_path / "run.json").write_text(json.dumps(small_result.run | {"format_version": 99}))
    with pytest.raises(JaxcrsError, match="Upgrade"):
        jaxcrs.load(tmp_path)
    (tmp_path / "run.json").write_text(json.dumps(small_result.run | {"format_version": "2"}))
    with pytest.raises(JaxcrsError, match="no whole number"):
        jaxcrs.load(tmp_path)


SCALE = 1.0


class Stretched(CRS):
    def __call__(self, dx, h):
        return CRS.__call__(self, dx, SCALE * h)


def signature(survey, **options):
    return record(make_plan(survey, jaxcrs.Settings(**OPTIONS, **options)))["signature"]


def test_a_run_is_known_by_what_it_computes(small, monkeypatch):
    before = signature(small, operator=Stretched)
    assert before == signature(small, operator=Stretched)
    with jax.threefry_partitionable(not jax.config.jax_threefry_partitionable):
        assert before != signature(small, operator=Stretched)
    monkeypatch.setitem(globals(), "SCALE", 1.1)
    assert before != signature(small, operator=Stretched)


@pytest.mark.slow
def test_an_edited_constant_gives_a_new_stack(small, monkeypatch):
    before = jaxcrs.stack(small, **OPTIONS, operator=Stretched)
    monkeypatch.setitem(globals(), "SCALE", 1.03)
    ratio = at_events(jaxcrs.stack(small, **OPTIONS, operator=Stretched), "v_nmo", SMALL_MODEL)
    assert np.median(ratio / at_events(before, "v_nmo", SMALL_MODEL)) == pytest.approx(1.03, abs=0.01)


def test_overwrite_discards_unfinished_blocks(small_result, tmp_path):
    block, were_kept = tmp_path / "unfinished" / "blocks" / "picks-000000.block", []
    for overwrite in (False, False, True):
        with claim(tmp_path, small_result.run, overwrite):
            were_kept.append(block.exists())
            block.parent.mkdir(exist_ok=True)
            block.touch()
    assert were_kept == [False, True, False]
