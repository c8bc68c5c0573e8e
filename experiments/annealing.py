"""A common-offset section of `land`: grid search against very fast simulated annealing."""

from report import options, table

import jaxcrs
from jaxcrs.synthetic import preset, score

arguments = options(__doc__)
survey, model = preset("land")
settings = {
    "v0": 2000,
    "half_offset": 500,
    "midpoint_aperture": 200,
    "offset_aperture": 250,
    "image": "plain",
    "cdps": (100, 105) if arguments.quick else (26, 176),
}
rows = []
for strategy in ("a", "vfsa"):
    jaxcrs.stack(survey, strategy=strategy, **settings | {"cdps": (1, 1)})  # compiles
    for refine in (False, True):
        result = jaxcrs.stack(survey, strategy=strategy, refine=refine, smooth=refine, **settings)
        figures = score(result, model)
        name = {"a": "grid", "vfsa": "annealing"}[strategy] + (", refined and smoothed" if refine else " alone")
        rows.append(
            [
                name,
                sum(result.run["seconds"].values()),
                *(figures[n] for n in ("semblance", "beta_s_deg", "beta_g_deg", "snr_db")),
            ]
        )
table(["search", "s", "semblance on the events", "beta_s error, deg", "beta_g error, deg", "signal to noise, dB"], rows)
