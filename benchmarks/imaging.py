"""Tomography and migration on the wave-equation lines, against their true models."""

import importlib.util
import time

import numpy as np
from scipy.ndimage import gaussian_filter, map_coordinates
from scipy.signal import hilbert

import jaxcrs
from benchmarks import waves
from benchmarks.process import table


def smoothed_truth(line, x, z):
    """The model smoothed in slowness, by a Gaussian of 300 m across and 150 m down."""
    smooth = 1 / gaussian_filter(1 / line.v, (300 / line.step, 150 / line.step), mode="nearest")
    return map_coordinates(smooth, np.meshgrid(x / line.step, z / line.step, indexing="ij"), order=1, mode="nearest")


def model_errors(line, model):
    """Medians in %, under the shots from 100 m to 70% of the depth: ours, and two laterally uniform models'."""
    x, z = model.locations.x, model.depths
    across, down = (x >= line.shots[0]) & (x <= line.shots[-1]), (z >= 100) & (z <= 0.7 * line.step * line.v.shape[1])
    true = smoothed_truth(line, x[across], z[down])
    found = model.velocity[across][:, down], true.mean(axis=0), np.median(true, axis=0)
    return [100 * float(np.median(np.abs(velocity / true - 1))) for velocity in found]


def reflectivity(line, x, axis, in_time):
    """The true model's, in the band of the wavelet, along vertical time or depth."""
    columns = line.v.take(np.rint(x / line.step).astype(int), axis=0, mode="clip").astype(float)
    times, fine = np.cumsum(2 * line.step / columns, axis=1) - 2 * line.step / columns, np.arange(0, 4, 0.001)
    impedance = np.array([np.interp(fine, t, np.log(v)) for t, v in zip(times, columns, strict=True)])
    band = (np.fft.rfftfreq(len(fine), 0.001) / line.peak) ** 2
    traces = np.fft.irfft(np.fft.rfft(np.gradient(impedance, axis=1)) * band * np.exp(-band), len(fine))
    wanted = [axis if in_time else np.interp(axis, line.step * np.arange(len(t)), t) for t in times]
    return np.array([np.interp(at, fine, trace) for at, trace in zip(wanted, traces, strict=True)])


def likeness(line, image, x, axis, in_time):
    """The correlation with the reflectivity at full fold, over the middle 60% of the axis, at the best phase."""
    inner = np.ix_((x >= line.lo) & (x <= line.hi), (axis > 0.1 * axis[-1]) & (axis < 0.7 * axis[-1]))
    found, true = hilbert(image)[inner], hilbert(reflectivity(line, x, axis, in_time))[inner]
    return float(abs(np.vdot(found, true)) / np.linalg.norm(found) / np.linalg.norm(true))


def _timed(function):
    function()
    began = time.perf_counter()
    return function(), time.perf_counter() - began


def _pylops_seconds(result, model):
    """Its Kirchhoff operator on the same grid, as an exploding reflector: eikonal tables, compiling and one adjoint."""
    from pylops.waveeqprocessing import Kirchhoff

    x, z, times = result.locations.x, model.depths, result.times
    receivers = np.stack([x, 0 * x])

    def migrated():
        _, table, *_ = Kirchhoff._traveltime_table(
            z, x, receivers[:, :1], receivers, model.velocity / 2, mode="eikonal"
        )
        tables = np.zeros((len(table), 1), np.float32), table.astype(np.float32)
        operator = Kirchhoff(
            z, x, times, receivers[:, :1], receivers, model.velocity / 2, np.ones(1), 0,
            mode="byot", trav=tables, engine="numba", dtype="float32",
        )  # fmt: skip
        return operator.H @ result.stack.ravel()

    began = time.perf_counter()
    migrated()
    return time.perf_counter() - began


def imaging(quick, names=("basin", "marmousi")):
    if not waves.tools():
        print("The wave-equation lines are not in ../shared.")
        return
    rows = []
    for name in names[: 1 if quick else None]:
        line = waves.wave_line(name)
        result = jaxcrs.stack(waves.survey_of(line, 2), v0=line.v0)
        model, x = jaxcrs.tomography(result), result.locations.x
        in_time, time_seconds = _timed(lambda result=result: jaxcrs.migrate(result))
        in_depth, depth_seconds = _timed(lambda result=result, model=model: jaxcrs.migrate(result, velocity=model))
        row = {
            "line": name,
            **dict(zip(("model error, %", "lateral mean", "lateral median"), model_errors(line, model), strict=True)),
        }
        row["likeness: stack"] = likeness(line, result.stack, x, result.times, True)
        row["in time"] = likeness(line, in_time.migrated, x, in_time.times, True)
        row["in depth"] = likeness(line, in_depth.migrated, x, in_depth.depths, False)
        row |= {"s, in time": time_seconds, "s, in depth": depth_seconds}
        if not quick and name == "basin" and all(map(importlib.util.find_spec, ("pylops", "numba", "skfmm"))):
            row["s, PyLops"] = _pylops_seconds(result, model)
        rows.append(row)
    table(rows)
