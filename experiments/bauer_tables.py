"""Bauer's Tables 1 to 3: converted-wave operators fitted to exact times from circles."""

import jax
import numpy as np
from report import options, panels, save, table

from jaxcrs import fit_traveltimes
from jaxcrs.operators import CRS, ICRS3, ICRS5
from jaxcrs.synthetic import Ellipsoid, Medium, Model

jax.config.update("jax_enable_x64", True)  # some errors are below a microsecond
arguments = options(__doc__)
GAMMA, RADII, NAMES = 3**0.5, (100, 1000, 10000), ("CRS", "i-CRS3", "i-CRS5")
# The paper's values, by radius and operator: RMS error (ms), alpha (degrees), R_NIP, R_N (m), V_P, V_S (m/s).
PAPER = {
    ("Table 1, uniform", 0.0, 0.0): [
        [(6.602, 1.299, 1124, 1188), (0.0036, -0.001, 1000, 1100), (0.0029, 0, 1000, 1100, 2000, 1155)],
        [(3.207, 0.419, 1016, 2036), (0.0035, -0.001, 1000, 2000), (0.0031, -0.001, 1000, 2000, 2000, 1155)],
        [(1.895, -0.06, 1028, 9958), (0.0141, 0, 1000, 10997), (0.0139, -0.001, 1000, 10994, 2000, 1155)],
    ],
    ("Table 2, constant gamma", 0.3, 0.3 / GAMMA): [
        [(4.385, 0.754, 1221, 1249), (1.29, 0.646, 1124, 1270), (0.1506, 0.148, 1001, 1118, 2145, 1243)],
        [(2.746, 0.494, 1102, 2305), (1.921, 0.771, 1122, 2457), (0.358, 0.302, 1003, 2120, 2127, 1254)],
        [(1.667, 0.061, 1112, 12062), (1.224, 0.298, 1114, 14428), (0.3004, 0.143, 1005, 12411, 2145, 1250)],
    ],
    ("Table 3, varying gamma", 0.3, 0.4): [
        [(6.078, 1.021, 1398, 1377), (4.186, 1.296, 1326, 1466), (0.3468, 0.43, 1002, 1143, 2120, 1363)],
        [(4.721, 1.006, 1181, 2752), (5.018, 1.62, 1236, 3120), (0.737, 0.601, 1007, 2224, 2091, 1387)],
        [(1.072, 0.141, 1148, 14512), (1.457, 0.439, 1164, 18382), (0.4455, 0.204, 1009, 13387, 2135, 1371)],
    ],
}
axis = np.linspace(0, 1000, 21)
dx, h = (a.ravel() for a in np.meshgrid(axis, axis))


def fits(times, weights=1.0):
    """Each operator, fitted to all three radii at once."""
    start = times[:, 0], 0.0, 9e-4, 3e-4
    starts = CRS(*start, 2000, GAMMA), ICRS3(*start, 2000, GAMMA), ICRS5(*start, 2100, 1200)
    return [fit_traveltimes(operator, dx, h, times, weights=weights) for operator in starts]


smallest = []
for number, ((title, p_gradient, s_gradient), paper) in enumerate(PAPER.items(), 1):
    circles = tuple(Ellipsoid(1000, radius) for radius in RADII)
    times = Model(Medium(2000, p_gradient), circles, Medium(2000 / GAMMA, s_gradient)).traveltimes(dx - h, dx + h)
    found, rows = fits(times), []
    figure, axes = panels(3, 3, f"{title}: fitted less exact time (ms)", sharex=True, sharey=True)
    for i, radius in enumerate(RADII):
        for j, (name, fit) in enumerate(zip(NAMES, found, strict=True)):
            op = jax.tree.map(lambda field, i=i: field[i], fit.operator)
            ours = [
                1e3 * fit.rms[i],
                np.degrees(op.alpha),
                1 / op.k_nip,
                1 / op.k_n,
                *([op.v_down, op.v_up] if j == 2 else []),
            ]
            cells = [
                f"{a:.5g} / {b:.{3 if k < 2 else 5}g}" for k, (a, b) in enumerate(zip(paper[i][j], ours, strict=True))
            ]
            rows.append([str(radius), name, *cells, *[""] * (6 - len(cells))])
            error = 1e3 * np.reshape(fit.residual[i], (21, 21))
            limit = np.abs(error).max()
            figure.colorbar(axes[i, j].pcolormesh(axis, axis, error, cmap="RdBu_r", vmin=-limit, vmax=limit))
            axes[i, j].set(
                title=f"{name}, R = {radius} m", xlabel="Midpoint displacement (m)", ylabel="Half-offset (m)"
            )
    print(f"{title} (paper / here)\n")
    table(["R, m", "operator", "RMS, ms", "alpha, deg", "R_NIP, m", "R_N, m", "V_P, m/s", "V_S, m/s"], rows)
    save(figure, arguments.out / f"bauer_table_{number}.png")
    narrow = fits(times, weights=1.0 * (dx <= 500))
    smallest += [[title, NAMES[j], paper[0][j][0], 1e3 * found[j].rms[0], 1e3 * narrow[j].rms[0]] for j in range(3)]

print("""
At R = 100 m the errors here are larger than the paper's. Its ray tracer lost part of the aperture over the
most curved reflectors, as it says, and the lost part is where the operators fit worst; exact times lose
nothing. It does not say how much was lost. Fitting only midpoints up to 500 m shows the size of the effect.
The uniform i-CRS errors are smaller here, because the paper's stop at its ray tracer's floor of 0.003 ms.
""")
table(["R = 100 m", "operator", "paper, ms", "whole aperture", "midpoints to 500 m"], smallest)
