"""The scores that no change may lower, on every shared survey, beside those of the conventional flows."""

import runpy
import tempfile
from functools import cache, partial
from pathlib import Path

import jaxcrs
from benchmarks import land, marine, waves
from benchmarks.process import table
from benchmarks.waves import SHARED, conventional

ROUNDING = {"dB": 0.3, "bits": 0.4}  # how far another machine may move a score

# By noise: the latest release's dB. Hard rock once did better, and those are the scores to regain.
WAVE_LINES = {
    "basin": {0.1: 25.1, 0.5: 21.6, 2: 16.2, 6: 11.3},
    "marmousi": {0.5: 7.7, 2: 3.4, 6: -0.8},
    "overthrust": {0.1: 9.6, 0.5: 11.8, 2: 9.5, 6: 4.6},
}
FIRST_RELEASE = {"overthrust, noise 0.5": 17.2, "overthrust, noise 2": 10.7, "overthrust, noise 6": 5.4}


def _wave_line(name, noise):
    line = waves.wave_line(name)
    return waves.decibels(line, jaxcrs.stack(waves.survey_of(line, noise), v0=line.v0))["dB"]


def _conventional_wave_line(name, noise):
    return waves.tools().Conventional(waves.wave_line(name), noise).best()[0]


@cache
def _volume():
    return runpy.run_path(str(SHARED / "scattered.py"))["load"]("delta")


def _delta():
    with tempfile.TemporaryDirectory() as folder:
        survey = jaxcrs.read(_volume().write(Path(folder) / "delta.sgy", 2))
        return _volume().score(jaxcrs.stack(survey, v0=_volume().v0, out=Path(folder) / "out").folder / "stack.sgy")


def _processed(line, survey, **options):
    result = land.processed(survey, line.v0, **options)[1]
    return line.db(result.stack, result.locations.x)


def _ridge(state):
    return _processed(*land.ridge(state), datum=0)


def _last_figure(*words):
    return conventional(*words)[-1]


def cases():
    """Each is a name, a unit, the latest release's score, and what measures ours and the conventional flow's."""
    for name, scores in WAVE_LINES.items():
        for noise, released in scores.items():
            measures = partial(_wave_line, name, noise), partial(_conventional_wave_line, name, noise)
            yield f"{name}, noise {noise:g}", "dB", released, *measures
    yield "delta, noise 2", "dB", 13.8, _delta, lambda: _volume().conventional(2)[0]
    for state, released in (("raw", 10.5), ("tidy", 14.3)):
        yield f"ridge, {state}", "dB", released, partial(_ridge, state), partial(_last_figure, "ridge", state)
    at_sea = partial(_last_figure, "harbour")
    yield "harbour, tidy", "dB", 14.2, lambda: _processed(*marine.harbour("tidy"), marine=True), at_sea
    yield "FORGE 301", "bits", 25.1, land.forge_bits, partial(_last_figure, land.FORGE, "1500", "1550")


def row_of(name, unit, released, ours, rival):
    score = float(ours())
    row = {"data": name, "unit": unit, "jaxcrs": round(score, 1), "latest release": released}
    row |= {"conventional": round(float(rival()), 1), "first release": FIRST_RELEASE.get(name, "")}
    return row | {"verdict": "holds" if score >= released - ROUNDING[unit] else "HAS FALLEN"}


def scoreboard(quick):
    """It ends with an error if any score has fallen."""
    if not waves.tools():
        print("The surveys are not in ../shared.")
        return
    rows = [row_of(*case) for case in cases() if not quick or case[0] == "basin, noise 2"]
    table(rows)
    if fallen := [row["data"] for row in rows if row["verdict"] != "holds"]:
        raise SystemExit(f"These scores have fallen: {'; '.join(fallen)}.")
