"""Abakumov's four 3D models: the error and the cost of each operator and number of iterations."""

import timeit

import jax
import numpy as np
from report import options, table

from jaxcrs.operators import CRS3D, DSR3D, ICRS3D
from jaxcrs.synthetic import Ellipsoid, Medium, Model

arguments = options(__doc__)
# The slides give the radii and the depth. The medium, the apertures and the place are chosen here.
MODELS = {
    "sphere": (Medium(2000), 1000),
    "near-diffractor": (Medium(2000), 10),
    "near-plane": (Medium(2000), 10000),
    "ellipsoid, gradient": (Medium(1500, 0.5), (950, 1675, 1000)),  # radii of curvature 0.9 and 2.8 km
}
count = 500 if arguments.quick else 20000
dx, h = np.random.default_rng(0).uniform(-1, 1, (2, count, 2)).astype(np.float32) * np.float32([[[500]], [[1000]]])
evaluate = jax.jit(lambda operator, x, y, hx, hy: operator(jax.numpy.stack([x, y], -1), jax.numpy.stack([hx, hy], -1)))
columns = jax.device_put((*dx.T, *h.T))
errors, costs = {}, {}
for medium, radii in MODELS.values():
    model = Model(medium, (Ellipsoid(2000, radii, x=-400, y=-250),))
    exact, fields = (
        model.traveltimes(dx - h, dx + h)[0],
        [field[0, 0] for field in model.attributes([[0.0, 0.0]])[:4]],
    )
    semi_axis = 2 * np.broadcast_to(radii, 3)[2] / medium.velocity(0, 1000)
    operators = {"CRS3D": CRS3D(*fields), "DSR3D": DSR3D(*fields)}
    for shape, axis in (("paraboloid", None), ("ellipsoid", semi_axis)):
        operators |= {f"ICRS3D, {shape}, {n} iterations": ICRS3D(*fields, n, axis) for n in (0, 1, 2, 3)}
    for name, operator in operators.items():
        errors.setdefault(name, []).append(
            f"{100 * np.sqrt(np.mean((evaluate(operator, *columns) / exact - 1) ** 2)):.4f}"
        )
        seconds = min(timeit.repeat(lambda op=operator: evaluate(op, *columns).block_until_ready(), number=3, repeat=5))
        costs[name] = min(seconds, costs.get(name, np.inf))
table(
    ["RMS relative error, %", *MODELS, "cost / CRS3D"],
    [[n, *errors[n], f"{costs[n] / costs['CRS3D']:.1f}"] for n in errors],
)
