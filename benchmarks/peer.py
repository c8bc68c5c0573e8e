"""The peer's time for a line, scaled from 20 of its CMPs by the traces visited."""

import numpy as np

from benchmarks.process import timed

CMPS = 20
HALF_APERTURE = 200
WINDOW = 5  # samples
OPTIONS = {
    "a0": -8e-4, "a1": 8e-4, "na": 10,  # slope
    "b0": -5e-7, "b1": 5e-7, "nb": 4,  # curvature in midpoint
    "c0": 4 / 4000**2, "c1": 4 / 1600**2, "nc": 10,  # 4 / v_nmo^2
    "aph": 1300, "apm": HALF_APERTURE,
    "tau": 0.009,  # two samples on each side: its longest window
}  # fmt: skip


def _visits(midpoints):
    centres, fold = np.unique(midpoints, return_counts=True)
    return int(np.sum((np.abs(centres[:, None] - centres) <= HALF_APERTURE) * fold))


def words(verbosity=0):
    return [str(part) for name, value in (OPTIONS | {"v": verbosity}).items() for part in (f"-{name}", value)]


def as_su(data, source, receiver, cdp, dt):
    """The traces of a line along x, as the peers read them."""
    header = {
        "cdp": ("i4", 20),
        "scalco": ("i2", 70),
        "sx": ("i4", 72),
        "gx": ("i4", 80),
        "ns": ("u2", 114),
        "dt": ("u2", 116),
    }
    traces = np.zeros(len(data), np.dtype(header | {"data": ((np.float32, data.shape[1]), 240)}))
    values = {"cdp": cdp, "scalco": 1, "sx": source, "gx": receiver, "ns": data.shape[1], "dt": round(dt * 1e6)}
    for name, own in (values | {"data": data}).items():
        traces[name] = own
    return traces.view(np.uint8)


def seconds_for_line(binary, survey, folder):
    midpoints = (survey.source + survey.receiver)[:, 0] / 2
    cdp = np.unique(midpoints, return_inverse=True)[1] + 1
    first = (cdp.max() - CMPS) // 2
    chosen = np.flatnonzero((cdp >= first) & (cdp < first + CMPS))
    places = survey.source[chosen, 0], survey.receiver[chosen, 0], cdp[chosen]
    (folder / "peer.su").write_bytes(as_su(survey.traces(chosen), *places, survey.dt))
    cost = timed([binary, *words(), "-i", "peer.su"], folder, OMP_NUM_THREADS="2")
    return cost.seconds * _visits(midpoints) / _visits(midpoints[chosen])
