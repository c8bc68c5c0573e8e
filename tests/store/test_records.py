import json
import pickle
import shutil
from pathlib import Path

import pytest

import jaxcrs
from jaxcrs.store.upgrade import upgrade

OLD = sorted((Path(__file__).parents[1] / "release").glob("format-*/**/run.json"))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda run: run.pop("noise_level"), "noise_level"),
        (lambda run: run.update(shape="wide"), r"\$.shape"),
        (lambda run: run["working"].update(nodes=None), r"\$.working.nodes"),
        (lambda run: run["settings"].update(v0="fast"), "v0 is fast"),
        (lambda run: run.update(input=[]), "is damaged"),
    ],
)
def test_a_damaged_record_is_refused_when_it_is_loaded(small_folder, tmp_path, change, words):
    folder = shutil.copytree(small_folder, tmp_path / "result")
    run = json.loads((folder / "run.json").read_text())
    change(run)
    (folder / "run.json").write_text(json.dumps(run))
    with pytest.raises(jaxcrs.JaxcrsError, match=words) as refusal:
        jaxcrs.load(folder)
    assert "is damaged" in refusal.value.cause
    assert refusal.value.cure.startswith("Restore")


def test_a_record_of_today_needs_no_upgrade(small_folder):
    run = json.loads((small_folder / "run.json").read_text())
    assert upgrade(run) == run


def test_an_upgrade_keeps_all_that_was_recorded_and_needs_doing_once():
    def holds(new, old):
        return all(holds(new[key], value) for key, value in old.items()) if isinstance(old, dict) else new == old

    assert len(OLD) > 20
    for path in OLD:
        run = json.loads(path.read_text())
        assert holds(upgrade(run), run), path
        assert upgrade(upgrade(run)) == upgrade(run), path


def test_later_verbs_measure_no_band_and_find_no_mute(small, small_result, monkeypatch):
    for name in ("survey.binned.band_of", "stacking.defaults.first_arrival_mute"):
        monkeypatch.setattr(f"jaxcrs.{name}", lambda *_: pytest.fail("planned again"))
    assert jaxcrs.inspect(small, small_result, cdp=20).axes


def test_an_error_keeps_its_cause_and_its_cure_on_the_way_from_a_worker():
    error = pickle.loads(pickle.dumps(jaxcrs.JaxcrsError("It broke.", "Mend it.")))
    assert (error.cause, error.cure, str(error)) == ("It broke.", "Mend it.", "It broke. Mend it.")
