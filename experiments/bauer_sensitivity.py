"""Bauer's sensitivity study: by 10% perturbations, and by autodiff."""

import dataclasses

import jax
import numpy as np
from report import options, panels, save, table

from jaxcrs.operators import ICRS3, ICRS5

jax.config.update("jax_enable_x64", True)
arguments = options(__doc__)
v_s, axis = 2000 / 3**0.5, np.linspace(0, 1000, 21)
shared = {"t0": 1000 * (1 / 2000 + 1 / v_s), "alpha": np.radians(10), "k_nip": 1 / 1000, "k_n": 1 / 2000}
dx, h = np.meshgrid(axis, axis)
LABELS = {"alpha": "alpha", "k_nip": "R_NIP", "k_n": "R_N", "v_down": "V_P", "v_up": "V_S"}

figure, axes = panels(2, 5, "Change of traveltime (ms) for +10%: perturbed (colour) and by autodiff (lines)")
rows = []
for row, operator in zip(
    axes, (ICRS3(**shared, v0=2000, gamma=3**0.5), ICRS5(**shared, v_down=2000, v_up=v_s)), strict=True
):
    name, derivatives = type(operator).__name__, jax.jacfwd(lambda op: op(dx, h))(operator)
    for panel, field in zip(row, operator.free, strict=False):
        power, value = -1 if field.startswith("k_") else 1, getattr(operator, field)  # the paper varies radii
        changes = [
            1e3
            * (dataclasses.replace(operator, **{field: value * (1 + percent / 100) ** power})(dx, h) - operator(dx, h))
            for percent in range(-10, 11)
        ]
        linear = 1e3 * getattr(derivatives, field) * value * power * 0.1
        rows.append(
            [
                name,
                LABELS[field],
                *(np.abs(change).max() for change in (changes[0], changes[-1], linear)),
                changes[-1][0, 0],
            ]
        )
        figure.colorbar(panel.contourf(axis, axis, changes[-1], 12))
        panel.clabel(panel.contour(axis, axis, linear, 6, colors="w", linewidths=0.8), fontsize=8)
        panel.set(title=f"{name}: {LABELS[field]}", xlabel="Midpoint displacement (m)", ylabel="Half-offset (m)")
for unused in axes[0, 3:]:
    unused.remove()
table(["operator", "parameter", "largest change at -10%, ms", "at +10%", "by autodiff", "at dx = h = 0, +10%"], rows)
save(figure, arguments.out / "bauer_sensitivity.png")
