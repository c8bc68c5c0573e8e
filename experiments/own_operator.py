"""An operator of your own, through the whole stack: non-hyperbolic CRS."""

from report import options, table

import jaxcrs
from jaxcrs.operators import ZeroOffsetOperator, safe_sqrt
from jaxcrs.synthetic import preset, score


class NonHyperbolicCRS(ZeroOffsetOperator):
    """Exact for a plane and for a diffractor in a uniform medium, with no iterations."""

    def __call__(self, dx, h):
        slope, m, n = self.coefficients()

        def zero_offset_squared(x):
            return (self.t0 + slope * x) ** 2 + 2 * self.t0 * n * x**2

        legs = safe_sqrt(zero_offset_squared(dx - h) * zero_offset_squared(dx + h))
        offset_term = (4 * self.t0 * m + slope**2 - 2 * self.t0 * n) * h**2
        return safe_sqrt((zero_offset_squared(dx) + offset_term + legs) / 2)


arguments = options(__doc__)
survey, model = preset("land")
rows = []
for operator in ("crs", NonHyperbolicCRS, "icrs")[arguments.quick : 3 - arguments.quick]:
    result = jaxcrs.stack(survey, v0=2000, midpoint_aperture=200, max_offset=1500, image="plain", operator=operator)
    figures = score(result, model, margin=25)
    rows.append([result.settings["operator"], *(figures[name] for name in ("semblance", "r_nip_percent", "snr_db"))])
table(["operator", "semblance on the events", "R_NIP error, %", "signal to noise, dB"], rows)
