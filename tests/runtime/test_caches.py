import os
import subprocess
import sys

import numpy as np
import pytest

import jaxcrs
from jaxcrs.runtime import caches, programs
from jaxcrs.stacking.attributes.pooling import down

SCRIPT = """
import numpy as np
from jaxcrs.stacking.attributes.pooling import down
from jaxcrs.runtime.programs import run
assert run(down, np.ones(9, np.float32), 1)[4] == 1
"""


def test_entries_that_were_cut_short_heal(tmp_path):
    def sizes_after_a_run():
        environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": str(tmp_path)}
        done = subprocess.run([sys.executable, "-c", SCRIPT], env=environment, capture_output=True, text=True)
        assert (done.returncode, done.stderr) == (0, "")
        return {path: path.stat().st_size for path in tmp_path.iterdir() if path.name.endswith(("-cache", ".traced"))}

    whole = sizes_after_a_run()
    assert len(whole) >= 2
    for path, size in whole.items():
        os.truncate(path, size // 2)
    healed = sizes_after_a_run()
    assert all(healed[path] > 0.9 * size for path, size in whole.items())


def test_one_call_gives_a_script_the_cache_even_after_it_has_compiled(tmp_path):
    script = f"""
import sys, jax, jaxcrs
from jaxcrs.runtime.programs import Program
jax.numpy.ones(3) + 1
assert jaxcrs.use_cache() == {str(tmp_path / "jaxcrs")!r}
hits = []
jax.monitoring.register_event_listener(lambda event, **_: hits.append(event.endswith("cache_hits")))
if sys.argv[1] == "again":
    Program._traced = None
{SCRIPT}
assert any(hits) == (sys.argv[1] == "again")
"""
    environment = {name: value for name, value in os.environ.items() if not name.startswith("JAX_")}
    for turn in ("first", "again"):
        subprocess.run([sys.executable, "-c", script, turn], env=environment | {"XDG_CACHE_HOME": tmp_path}, check=True)
    with pytest.raises(jaxcrs.JaxcrsError, match="Give another folder"):
        jaxcrs.use_cache(next((tmp_path / "jaxcrs").iterdir()))


def test_a_long_lived_process_lets_go_of_old_programs(monkeypatch):
    monkeypatch.setattr(programs, "_programs", {})
    monkeypatch.setattr(programs, "MOST_PROGRAMS", 2)
    for size in (1, 2, 1, 3):
        np.testing.assert_array_equal(programs.run(down, np.ones(size, np.float32), 0), np.ones(size))
    assert [program.inputs[0].shape for program in programs._programs.values()] == [(1,), (3,)]


@pytest.mark.parametrize(("name", "kept"), [("jaxcrs", []), ("shared", ["jit_other-0-cache"])])
def test_the_entries_that_were_used_longest_ago_are_deleted(tmp_path, name, kept):
    (folder := tmp_path / name).mkdir()
    by_age = [
        "jaxcrs-1.traced",
        "jit_call-1-cache",
        "jaxcrs-2.traced",
        "jit_call-2-cache",
        "jit_other-0-cache",
        "notes",
    ]
    for age, entry in enumerate(by_age):
        with (folder / entry).open("wb") as file:
            file.truncate(400 * 2**20)  # a hole, which takes no disk
        os.utime(folder / entry, (1e9 - age, 1e9 + age - 10))
    (folder / "jaxcrs-checked").write_text("1.5e9")
    subprocess.run([sys.executable, "-c", f"import jaxcrs; jaxcrs.use_cache({str(folder)!r})"], check=True)
    assert {path.name for path in folder.iterdir()} == {*by_age[:2], *kept, "notes", "jaxcrs-checked"}


def test_no_program_is_kept_once_the_code_has_been_updated_under_a_process(tmp_path, monkeypatch):
    caches.write_entry(tmp_path / "before", (b"", 0))
    monkeypatch.setattr(caches, "source_hash", lambda: "newer")
    caches.write_entry(tmp_path / "after", (b"", 0))
    assert [path.name for path in tmp_path.iterdir()] == ["before"]
