"""The peer's time for a line, scaled from 20 of its CMPs by the traces visited."""

import numpy as np

from benchmarks.process import timed

CMPS = 20
HALF_APERTURE = 200
OPTIONS = {
    "a0": -8e-4, "a1": 8e-4, "na": 10,  # slope
    "b0": -5e-7, "b1": 5e-7, "nb": 4,  # curvature in midpoint
    "c0": 4 / 4000**2, "c1": 4 / 1600**2, "nc": 10,  # 4 / v_nmo^2
    "aph": 1300, "apm": HALF_APERTURE,
    "tau": 0.009,  # two samples on each side: its longest window
    "v": 0,
}  # fmt: skip


def _visits(midpoints):
    centres, fold = np.unique(midpoints, return_counts=True)
    return int(np.sum((np.abs(centres[:, None] - centres) <= HALF_APERTURE) * fold))


def seconds_for_line(binary, survey, folder):
    midpoints = (survey.source + survey.receiver)[:, 0] / 2
    cdp = np.unique(midpoints, return_inverse=True)[1] + 1
    first = (cdp.max() - CMPS) // 2
    chosen = np.flatnonzero((cdp >= first) & (cdp < first + CMPS))
    words = {
        "cdp": ("i4", 20),
        "scalco": ("i2", 70),
        "sx": ("i4", 72),
        "gx": ("i4", 80),
        "ns": ("u2", 114),
        "dt": ("u2", 116),
    }
    traces = np.zeros(len(chosen), np.dtype(words | {"data": ((np.float32, survey.samples), 240)}))
    traces["cdp"], traces["sx"], traces["gx"] = (
        cdp[chosen],
        survey.source[chosen, 0],
        survey.receiver[chosen, 0],
    )
    traces["scalco"], traces["ns"], traces["dt"] = 1, survey.samples, round(survey.dt * 1e6)
    traces["data"] = survey.traces(chosen)
    (folder / "peer.su").write_bytes(traces.tobytes())
    arguments = [part for name, value in OPTIONS.items() for part in (f"-{name}", value)]
    cost = timed([binary, *arguments, "-i", "peer.su"], folder, OMP_NUM_THREADS="2")
    return cost.seconds * _visits(midpoints) / _visits(midpoints[chosen])
