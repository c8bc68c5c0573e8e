"""Missing shots, rebuilt by least squares with the stack's adjoint, and scored against the withheld traces.

The adjoint spreads an image along the operators, so it models prestack traces. The image that best models the
recorded shots then gives the others.
"""

import dataclasses

import jax
import numpy as np
from jax.scipy.sparse.linalg import cg
from report import options, panels, save, table

import jaxcrs
from jaxcrs.synthetic import preset, signal_to_noise

arguments = options(__doc__)
survey, model = preset("land", size=0.2 if arguments.quick else 0.6, noise=0.2)
shot = np.unique(survey.source[:, 0], return_inverse=True)[1]
missing = (np.random.default_rng(0).random(shot.max() + 1)[shot] < 0.4) & (shot > 0) & (shot < shot.max())
result = jaxcrs.stack(
    dataclasses.replace(survey, live=~missing), v0=2000, midpoint_aperture=100, max_offset=1500, image="plain"
)

# The operators of the recorded shots, in the geometry of all of them. Of the samples, only the recorded are read.
section, traces = jaxcrs.differentiable(survey, result), survey.traces()
recorded = traces * ~missing[:, None]
fold = np.maximum(result.fold, 1)  # the stack is a mean, so this keeps the image in the traces' unit


def modelled(image):
    return jax.vjp(section.stack, recorded)[1](fold * image)[0]


@jax.jit
def rebuilt(recorded, iterations):
    def normal(image):
        return fold * (section.stack(modelled(image) * ~missing[:, None]) + 0.05 * image)

    return modelled(cg(normal, fold * section.stack(recorded), maxiter=iterations, M=lambda image: image / fold)[0])


clean = model.traces(survey.source, survey.receiver, survey.times)
rows = [["the noise-free traces", signal_to_noise(clean[missing], traces[missing]), np.inf]]
for iterations in (1, 3) if arguments.quick else (1, 4, 12):
    found = np.asarray(rebuilt(recorded, iterations))
    rows.append(
        [f"{iterations} iterations", *(signal_to_noise(found[missing], true[missing]) for true in (traces, clean))]
    )
table(["prediction", "against the withheld traces, dB", "against their signal, dB"], rows)

gather = shot == np.sort(shot[missing])[missing.sum() // 2]
figure, axes = panels(1, 3, "A missing shot", sharey=True)
for panel, (title, data) in zip(
    axes[0], {"Withheld": traces, "Rebuilt": found, "Difference": traces - found}.items(), strict=True
):
    panel.imshow(
        data[gather].T, "gray_r", aspect="auto", vmin=-1, vmax=1, extent=(0, gather.sum(), survey.times[-1], 0)
    )
    panel.set(title=title, xlabel="Trace", ylabel="Time (s)")
save(figure, arguments.out / "missing_shots.png")
