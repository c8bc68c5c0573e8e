"""One PS line, whose gamma varies with depth, stacked with four operators."""

from report import options, panels, save, table

import jaxcrs
from jaxcrs.synthetic import preset, score

arguments = options(__doc__)
survey, model = preset("converted-varying", size=0.3 if arguments.quick else 1)
figure, axes = panels(1, 4, "Stack less the noise-free zero-offset section (the wavelet's peak is 1)", sharey=True)
rows = []
for panel, operator in zip(axes[0], ("crs", "icrs", "icrs3", "icrs5"), strict=True):
    result = jaxcrs.stack(
        survey, v0=2000, gamma=3**0.5, operator=operator, midpoint_aperture=200, max_offset=1500, image="plain"
    )
    figures, x = score(result, model, margin=25), result.locations.x
    rows.append([operator, figures["semblance"], 100 * 10 ** (-figures["snr_db"] / 20), figures["amplitude"]])
    error = result.stack - model.traces(x, x, result.times)
    drawn = panel.pcolormesh(x, result.times, error.T, cmap="RdBu_r", vmin=-0.2, vmax=0.2)
    panel.set(title=operator, xlabel="Position (m)", ylabel="PS time (s)", ylim=(result.times[-1], 0))
figure.colorbar(drawn)
table(["operator", "semblance on the events", "RMS image error, %", "amplitude"], rows)
save(figure, arguments.out / "converted_stack.png")
