import sys
from functools import partial
from importlib.metadata import PackageNotFoundError, version

import numpy as np
import pytest

import jaxcrs
from benchmarks import accelerator, h100, launches, scoreboard
from benchmarks.card import commands
from benchmarks.card.bench import Bench, correlation
from benchmarks.card.inputs import Input
from benchmarks.process import run_apart, timed
from jaxcrs.cli.commands import app

OWN_PEAK = "import resource; print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)"


def test_a_benchmarks_peak_memory_is_not_its_parents(tmp_path, capfd):
    ballast = np.ones(2**25)
    assert timed([sys.executable, "-c", "pass"], tmp_path).mebibytes < ballast.nbytes / 2**20 / 2
    run_apart([sys.executable, "-c", OWN_PEAK])
    assert int(capfd.readouterr().out) * (1 if sys.platform == "darwin" else 2**10) < ballast.nbytes / 2


def test_the_accelerator_part_says_what_to_install(monkeypatch, capsys):
    def without_the_plugin(name):
        if "cuda" in name:
            raise PackageNotFoundError(name)
        return version(name)

    monkeypatch.setattr(h100, "version", without_the_plugin)
    accelerator.main(quick=True)
    assert f"pip install --no-deps jax-cuda12-plugin=={version('jaxlib')} jax-cuda12-pjrt==" in capsys.readouterr().out


HLO = """
%scaled (p: f32[100], i: s32[]) -> f32[4] {
  %p = f32[100]{0} parameter(0)
  %i = s32[] parameter(1)
  ROOT %part = f32[4]{0} dynamic-slice(%p, %i), dynamic_slice_sizes={4}
}

%body (a: f32[100]) -> f32[4] {
  %a = f32[100]{0} parameter(0)
  %n = s32[] constant(0)
  ROOT %kernel = f32[4]{0} fusion(%a, %n), kind=kLoop, calls=%scaled
}

%test (b: f32[100]) -> pred[] {
  ROOT %always = pred[] constant(true)
}

ENTRY %main (x: f32[100]) -> f32[100] {
  %x = f32[100]{0} parameter(0)
  %fixed = f32[100]{0} while(%x), condition=%test, body=%body, backend_config={"known_trip_count":{"n":"5"}}
  %open = f32[100]{0} while(%fixed), condition=%test, body=%body, metadata={op_name="jit(f)/loop_0/loop_1/while"}
  ROOT %copied = f32[100]{0} copy(%open)
}
"""


def test_launches_count_every_turn_of_a_loop_and_a_wait_for_each_that_the_data_decide():
    found = launches.counted(launches.computations(HLO), {"loop_1": 7}, runs=2)
    assert found.tolist() == [2 * 5 + 7 + 2, 7 + 2]


def test_the_card_benchmark_has_a_case_for_every_command():
    cases = [case for part in (commands.small, commands.areal) for case in part(quick=True)]
    covered = {case.line.split()[0] for case in cases} | commands.COMPUTE_NOTHING | commands.MADE_OF_THE_OTHERS
    assert covered == {command.name for command in app.registered_commands}


def test_each_row_is_saved_at_once_and_a_failure_ends_nothing(tmp_path):
    bench = Bench(tmp_path, tmp_path / "card.jsonl", quick=True)
    with bench.measuring("crash") as row:
        row["CPU, s"] = 1.0
        raise RuntimeError("a long story\nthe cause")
    assert bench.rows() == [{"work": "crash", "CPU, s": 1.0, "failure": "the cause"}]
    wave = np.sin(np.arange(99))
    for figures in (
        {"correlation": correlation(wave, 1.2 * wave)},
        {"correlation": correlation(wave, np.nan * wave)},
        {"device, dB": 10.0, "CPU, dB": 10.4},
        {"correlation": correlation(wave, 1.01 * wave), "device, dB": 10.0, "CPU, dB": 10.2},
    ):
        with bench.measuring("comparison") as row:
            row |= figures
    assert ["failure" in row for row in bench.rows()] == [True, True, True, True, False]


def test_copies_of_a_preset_lie_side_by_side_with_noise_of_their_own(tmp_path):
    line = Input("strata", 0.1, (3, 1))
    line.write(tmp_path)
    survey, clean = jaxcrs.read(tmp_path / line.name), line.original[0].traces()
    assert set(np.diff(np.unique((survey.source + survey.receiver)[:, 0] / 2))) == {15}
    noise = survey.traces().reshape(3, -1) - clean.ravel()
    np.testing.assert_allclose(np.cov(noise), 4 * clean.var() * np.eye(3), atol=0.1 * clean.var())


def test_the_scoreboard_fails_when_a_score_has_fallen(monkeypatch, capsys):
    scores = {"within rounding": 9.8, "lost": 9.6}
    cases = [(name, "dB", 10.0, partial(float, score), lambda: 5) for name, score in scores.items()]
    monkeypatch.setattr(scoreboard, "cases", lambda: cases)
    monkeypatch.setattr(scoreboard.waves, "tools", lambda: True)
    with pytest.raises(SystemExit, match=r"fallen: lost\.$"):
        scoreboard.scoreboard(quick=False)
    assert "| within rounding | dB | 9.8 | 10 | 5 |" in capsys.readouterr().out
