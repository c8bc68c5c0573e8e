"""Garabito's comparisons: finite-offset operators against exact times, and their sensitivities."""

import jax
import numpy as np
from report import options, panels, save, table

from jaxcrs.operators import OffsetCDS, OffsetCRS
from jaxcrs.synthetic import Horizon, Medium, Model

jax.config.update("jax_enable_x64", True)
arguments = options(__doc__)
X0, H0, V0 = 2250.0, 500.0, 1500.0
model = Model(Medium(V0, 0.6), (Horizon(1300, x=2000, height=250, width=700),))


def exact(dx, dh):
    return model.traveltimes(X0 + dx - H0 - dh, X0 + dx + H0 + dh)[0]


# The model's own attributes, from differences of exact times over 1 m.
t = exact(*(a.ravel() for a in np.meshgrid([-1.0, 0, 1], [-1.0, 0, 1], indexing="ij"))).reshape(3, 3)
slopes = (t[2, 1] - t[0, 1]) / 2, (t[1, 2] - t[1, 0]) / 2
bends = np.diff(t[:, 1], 2)[0] / 2, (t[2, 2] + t[0, 0] - t[0, 2] - t[2, 0]) / 8, np.diff(t[1], 2)[0] / 2
reflection, diffraction = (
    cls.from_coefficients(t[1, 1], (*slopes, *bends), h0=H0, v_s=V0, v_g=V0) for cls in (OffsetCRS, OffsetCDS)
)

GATHERS = {"CMP": (0, 1), "Common offset": (1, 0), "Common shot": (1, 1), "Common receiver": (-1, 1)}
step, rows = np.linspace(-400, 400, 81), []
figure, axes = panels(1, 4, "Approximations about a central ray of 1 km offset")
for panel, (name, (along_x, along_h)) in zip(axes[0], GATHERS.items(), strict=True):
    dx, dh = along_x * step, along_h * step
    curves = {"exact": exact(dx, dh), "reflection": reflection(dx, H0 + dh), "diffraction": diffraction(dx, H0 + dh)}
    for (label, times), style in zip(curves.items(), ("k", "r--", "g:"), strict=True):
        panel.plot(step, times, style, label=label)
    panel.set(title=name, xlabel=f"Change of {'half-offset' if along_h else 'midpoint'} (m)", ylabel="Time (s)")
    panel.invert_yaxis()
    rows.append(
        [name, *(1e3 * np.abs(curves[kind] - curves["exact"])[20:61].max() for kind in ("reflection", "diffraction"))]
    )
axes[0, 0].legend()
table(["largest error within 200 m, ms", "reflection", "diffraction"], rows)
save(figure, arguments.out / "garabito_gathers.png")

figure, axes = panels(1, 5, "Derivatives of traveltime, by autodiff")
for h in (0, 250, 500, 750, 1000):
    derivatives = jax.jacfwd(lambda op, h=h: op(step, h))(reflection)
    for panel, name in zip(axes[0], OffsetCRS.free, strict=True):
        factor, unit = (1e3 * np.pi / 180, "degree") if name.startswith("beta") else (1.0, "1/km")
        panel.plot(step, factor * getattr(derivatives, name), label=f"h = {h} m")
        panel.set(title=name, xlabel="Change of midpoint (m)", ylabel=f"ms per {unit}")
axes[0, 0].legend(fontsize=8)
save(figure, arguments.out / "garabito_sensitivity.png")
