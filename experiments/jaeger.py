"""Jäger's study: found against true attributes, method A against B, and the semblance cube."""

import jax
import numpy as np
from report import options, panels, save, table
from scipy.ndimage import maximum_filter

import jaxcrs
from jaxcrs.operators import CRS
from jaxcrs.synthetic import on_events, preset

arguments = options(__doc__)
survey, model = preset("domes")
settings = {"v0": 2000, "operator": "crs", "midpoint_aperture": 200, "max_offset": 2500, "image": "plain"}
settings["cdps"] = (290, 296) if arguments.quick else None
results = {method: jaxcrs.stack(survey, strategy=method, smooth=False, **settings) for method in "ab"}
x = results["a"].locations.x
true = model.attributes(x)

figure, axes = panels(1, 3, "Method B's attributes (dots) against the model's (lines)")
rows = []
for method, result in results.items():
    alpha, r_nip, k_n, coherence = (
        on_events(result[n], result.times, true.t0) for n in ("alpha", "r_nip", "k_n", "semblance")
    )
    errors = (np.degrees(alpha - true.alpha), 100 * (r_nip * true.k_nip - 1), 100 * (k_n - true.k_n) / true.k_nip)
    rows += [[method.upper(), i + 1, *np.median(np.abs(errors), axis=2)[:, i], coherence[i].mean()] for i in range(5)]
    print(f"Method {method.upper()}: dips and refinement in {result.run['seconds']['picks']:.1f} s")
table(["method", "interface", "alpha, deg", "R_NIP, %", "K_N, % of K_NIP", "semblance"], rows)
curves = {
    "Emergence angle (degrees)": (np.degrees(alpha), np.degrees(true.alpha)),
    "R_NIP (m)": (r_nip, 1 / true.k_nip),
    "K_N (1/km)": (1e3 * k_n, 1e3 * true.k_n),
}
for panel, (label, (found, exact)) in zip(axes[0], curves.items(), strict=True):
    panel.plot(x, found.T, ".", markersize=2)
    panel.plot(x, exact.T, "k", linewidth=0.6)
    panel.set(xlabel="Midpoint (m)", ylabel=label)
save(figure, arguments.out / "jaeger_attributes.png")

# The cube, at the paper's place on the fourth interface.
point = model.attributes([6300.0])
t0, *truth = (field[3, 0] for field in (point.t0, point.alpha, point.k_nip, point.k_n))
dx, h = (survey.source + survey.receiver)[:, 0] / 2 - 6300, (survey.receiver - survey.source)[:, 0] / 2
near = np.flatnonzero(np.abs(dx) <= 200)
gather = jaxcrs.Gather(survey.traces(near), dx[near], h[near], survey.dt)
count = 15 if arguments.quick else 61
grids = [
    truth[0] + np.linspace(-0.5, 0.5, count),
    truth[1] * np.linspace(0.5, 1.5, count),
    truth[2] + np.linspace(-3e-3, 3e-3, count),
]
trials = np.stack(np.meshgrid(*grids, indexing="ij"), axis=-1).reshape(-1, 3)
cube = jax.lax.map(lambda a: jaxcrs.semblance(CRS(t0, *a, 2000.0), gather, window=0.044), trials, batch_size=15)
cube = np.asarray(cube).reshape([count] * 3)
is_maximum, peak = cube == maximum_filter(cube, 3), np.unravel_index(cube.argmax(), cube.shape)
print(f"The cube has {is_maximum.sum()} local maxima. The highest two: {np.sort(cube[is_maximum])[::-1][:2].round(2)}")

figure, axes = panels(2, 3, "Semblance through the peak; below, clipped at 2%, with the slice's local maxima")
labels = ["Emergence angle (degrees)", "K_NIP (1/km)", "K_N (1/km)"]
values = [np.degrees(grids[0]), 1e3 * grids[1], 1e3 * grids[2]]
for held in range(3):
    (a, b), plane = [axis for axis in range(3) if axis != held], cube.take(peak[held], held)
    for panel, share in zip(axes[:, held], (1, 0.02), strict=True):
        figure.colorbar(panel.pcolormesh(values[a], values[b], plane.T, vmax=share * cube.max(), cmap="magma"))
        panel.set(xlabel=labels[a], ylabel=labels[b])
    i, j = np.nonzero(plane == maximum_filter(plane, 3))
    axes[1, held].plot(values[a][i], values[b][j], "c+", markersize=5)
save(figure, arguments.out / "jaeger_cube.png")
