"""`jaxcrs process` on raw land records: against the truth, against conventional processing, and half against half."""

import dataclasses
import runpy
import shutil
import sys
import tempfile
from functools import cache, partial
from pathlib import Path

import numpy as np
from scipy import ndimage

import jaxcrs
from benchmarks import field
from benchmarks.process import table, timed
from benchmarks.waves import SHARED, conventional
from jaxcrs.synthetic.beds import Beds

FORGE, SMALL_LINE = (SHARED / "data" / "field" / name for name in ("forge-301.sgy", "land-line.sgy"))
LONG = 500  # m: the width of the Gaussian whose mean counts as a long wavelength


@cache
def rough():
    return runpy.run_path(str(SHARED / "rough.py"))


def ridge(state):
    """The line, which then knows its faults; and its survey, "raw" or "tidy"."""
    line = rough()["RoughLine"](SHARED / "data" / "waves" / "ridge.npz")
    with tempfile.TemporaryDirectory() as folder:
        survey = jaxcrs.read(line.write(Path(folder) / "ridge.sgy", state))
        return line, survey.with_samples(survey.traces())


def processed(survey, v0, datum=None, **steps):
    """The first two parts of `process`, in memory."""
    prepared = jaxcrs.prepare(survey, v0=v0, **steps)
    return prepared, jaxcrs.stack(prepared.survey, v0=v0, datum=datum, mute="none", sea_floor=prepared.sea_floor)


def statics_error(stations, true_delays):
    """RMS in ms, over the sources and the receivers, without the long wavelengths."""
    errors = []
    for kind, true in zip(("source", "receiver"), true_delays, strict=True):
        own = stations["kind"] == kind
        points, error = np.c_[stations["x"], stations["y"]][own], stations["static_s"][own] - true
        weights = np.exp(-0.5 * np.sum((points[:, None] - points) ** 2, axis=-1) / LONG**2)
        errors.append(error - weights @ error / weights.sum(axis=1))
    return 1e3 * float(np.sqrt(np.mean(np.concatenate(errors) ** 2)))


def true_faults(survey, model):
    return [model.faults_at(points, is_source)[0] for points, is_source in ((survey.source, 1), (survey.receiver, 0))]


def fitted(section, target, live):
    """Its correlation with the target, after one 60 ms filter and one smooth gain: no wavelet or scale is preferred."""
    section, wanted = section.astype(float), target[:, live].ravel()
    section /= np.sqrt(ndimage.gaussian_filter1d(np.mean(section**2, axis=0) * live, 50) + 1e-60)
    ramp = np.interp(np.arange(len(live)), np.flatnonzero(live)[[0, -1]], (-1, 1))
    for is_filter in (True, False, True, False):
        shifted = [np.roll(section, lag, axis=1) for lag in range(-7, 8)]
        terms = np.stack(shifted if is_filter else [section * ramp**power for power in range(4)], axis=-1)
        section = terms @ np.linalg.lstsq(terms[:, live].reshape(len(wanted), -1), wanted, rcond=1e-2)[0]
    return float(np.corrcoef(section[:, live].ravel(), wanted)[0, 1])


def preset_decibels(result, model):
    """Against the zero-offset section on elevation 0, away from the edges."""
    inner = (slice(15, -15),) if result.stack.ndim == 2 else (slice(5, -5),) * 2
    points = np.stack([result.locations.x[inner].ravel(), result.locations.y[inner].ravel()], axis=1)
    live = (result.times > 0.3) & (result.times < result.times[-1] - 0.15)
    truth = model.traces(points, points, result.times)
    square = fitted(result.stack[inner].reshape(len(points), -1), truth, live) ** 2
    return float(10 * np.log10(square / (1 - square)))


def undisturbed(survey, model, noise):
    """The default stack of the same beds, stations and random noise, with no other trouble and no spreading."""
    source, receiver = (
        np.c_[getattr(survey, kind), getattr(survey, f"{kind}_elevation")] for kind in ("source", "receiver")
    )
    hiss = np.random.default_rng(1).standard_normal((len(survey), survey.samples)) * noise * (survey.times + 0.1) / 1.1
    clean = survey.with_samples((Beds.traces(model, source, receiver, survey.times) + hiss).astype(np.float32))
    return jaxcrs.stack(clean, v0=model.medium.v0, datum=0)


def preset_row(name, noise, size=1.0):
    survey, model = jaxcrs.synthetic.preset(name, noise=noise, size=size)
    prepared, result = processed(survey, model.medium.v0, 0)
    return {
        "preset": name,
        "noise": noise,
        "process, dB": preset_decibels(result, model),
        "undisturbed": preset_decibels(undisturbed(survey, model, noise), model),
        "stack alone": preset_decibels(jaxcrs.stack(survey, v0=model.medium.v0, datum=0), model),
        "statics' error, ms": statics_error(prepared.stations, [own.delay for own in true_faults(survey, model)]),
    }


def by_swaths():
    """dB of `raw-patch`, with its two halves of the shots prepared apart."""
    survey, model = jaxcrs.synthetic.preset("raw-patch")
    is_west, traces = survey.source[:, 0] < np.median(survey.source[:, 0]), 0
    for own in (is_west, ~is_west):
        swath = jaxcrs.prepare(dataclasses.replace(survey, live=survey.live & own), v0=2000).survey
        traces = traces + swath.traces() * swath.live[:, None]
    return preset_decibels(jaxcrs.stack(survey.with_samples(traces), v0=2000, datum=0, mute="none"), model)


def ridge_row(state):
    line, survey = ridge(state)
    prepared, result = processed(survey, line.v0, 0)
    alone, stations = jaxcrs.stack(survey, v0=line.v0, datum=0), prepared.stations
    row = {"ridge": state, "process, dB": line.db(result.stack, result.locations.x)}
    row["stack alone"] = line.db(alone.stack, alone.locations.x)
    row["conventional"] = conventional("ridge", state)[0]
    if state == "raw":
        row["statics' error, ms"] = statics_error(stations, line.delays)
        row["reversed at"], row["truly"] = stations["x"][stations["polarity"] < 0].tolist(), line.reversed_at.tolist()
    return row


def forge_bits():
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder) / f"{half}.sgy" for half in "ab"]
        rough()["halves"](FORGE, *paths)
        return field.bits(*(processed(jaxcrs.read(path), 1500, 1550)[1] for path in paths))


def small_line_row(name, parts, datum=None, **options):
    """The targets have no datum, so that is given for the bits alone."""
    results = [jaxcrs.stack(part, v0=1800, topography="none", **options) for part in parts]
    pairs, live = field.with_targets(SMALL_LINE.name, results, gain="agc" not in options)
    row = {"small line": name, "prediction": field.correlation(pairs, live)}
    pairs = [[field.at_4_ms(section, parts[0].dt) for section in pair] for pair in pairs]
    row["with a fitted filter"] = np.mean([fitted(*pair, live[:: round(0.004 / parts[0].dt)]) for pair in pairs])
    if datum is not None:
        results = [jaxcrs.stack(part, v0=1800, datum=datum, **options) for part in parts]
    return row | {"bits": field.bits(*results, start=0.55, end=2.2)}


def small_line_rows():
    raw = field.halves(jaxcrs.read(SMALL_LINE))
    rows = [small_line_row("stack", raw), small_line_row("stack --agc 0.5", raw, agc=field.GAIN)]
    for name, deconvolution in (("process", True), ("process --no-deconvolution", False)):
        parts = [jaxcrs.prepare(part, v0=1800, deconvolution=deconvolution).survey for part in raw]
        rows.append(small_line_row(name, parts, datum=90, mute="none"))
    return rows


def land(quick):
    presets = [("raw-land", 1, 0.5)] if quick else [(name, n, 1) for name in ("raw-land", "raw-patch") for n in (1, 4)]
    table([preset_row(*case) for case in presets])
    if not quick:
        table([{"preset": "raw-patch", "prepared in two swaths, dB": by_swaths()}])
    if not FORGE.is_file():
        print("The rough lines and the field lines are not in ../shared.")
    elif not quick:
        table([ridge_row(state) for state in ("raw", "tidy")])
        table([{"line": "FORGE 301", "process, bits": forge_bits()}])
        table(small_line_rows())


def _cost(bench, name, file, *options):
    out = bench.folder / "land"
    shutil.rmtree(out, ignore_errors=True)
    command = [sys.executable, "-m", "jaxcrs", name, file, *options, "--out", out]
    cost = timed(command, bench.folder, JAX_COMPILATION_CACHE_DIR=str(bench.cache))
    row = {"s": cost.seconds, "MiB": cost.mebibytes}
    return row | (jaxcrs.load(out / "prepared").run["seconds"] if name == "process" else {})


def land_cost(bench):
    """Whole commands, warm."""
    lines = {f"raw-land x {size}": (bench.file("raw-land", size)[0], 2000, 0) for size in (2, 20)[: 2 - bench.quick]}
    if FORGE.is_file() and not bench.quick:
        line = rough()["RoughLine"](SHARED / "data" / "waves" / "ridge.npz")
        lines["raw ridge"] = line.write(bench.folder / "ridge.sgy", "raw"), line.v0, 0
        lines |= {"FORGE 301": (FORGE, 1500, 1550), "small line": (SMALL_LINE, 1800, None)}
    rows = []
    for label, (file, v0, datum) in lines.items():
        options = "--v0", v0, *(() if datum is None else ("--datum", datum))
        cases = {name: partial(_cost, bench, name, file, *options) for name in ("stack", "process")}
        for case in () if bench.quick else cases.values():
            case()  # compiles
        found = bench.race(cases)
        stack, process = found["stack"], found["process"]
        rows.append({"line": label, "stack, s": stack["s"], "process / stack": process["s"] / stack["s"]})
        rows[-1] |= {"statics / stack": process["statics"] / stack["s"], "stack, MiB": stack["MiB"]}
        rows[-1] |= {"process, MiB": process["MiB"]}
    table(rows)
