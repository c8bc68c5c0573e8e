"""Tomography: a velocity model in depth from a result's picks, and from the traces along their rays."""

import hashlib
from collections.abc import Callable
from functools import partial
from typing import Any, Unpack

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike

from jaxcrs import deferred
from jaxcrs.errors import JaxcrsError
from jaxcrs.options.option import checked, documented
from jaxcrs.options.settings import PathLike
from jaxcrs.options.verbs import TomographyKeywords
from jaxcrs.rays.spline import Spline
from jaxcrs.rays.tracing import Velocity
from jaxcrs.rays.waves import Picks, check_velocity
from jaxcrs.reflection_tomography import gridding
from jaxcrs.reflection_tomography.fitting import (
    FOLDS,
    Fitted,
    VelocityProblem,
    along_rays,
    check_fitted,
    doubts_of_fit,
    verdict_of_held_out,
)
from jaxcrs.reflection_tomography.picking import (
    events_for_depth,
    folds_of,
    independent_picks,
    picks_of,
    starting_velocity,
)
from jaxcrs.reflection_tomography.places import Places
from jaxcrs.reflection_tomography.prestack import Gathers
from jaxcrs.reflection_tomography.tomogram import PICK_LENGTHS, Tomogram
from jaxcrs.reflection_tomography.updating import Optimised, gauss_newton
from jaxcrs.runtime.convergence import failures_to
from jaxcrs.runtime.progress import Progress
from jaxcrs.runtime.workers import Workers
from jaxcrs.stacking.radar import Scale
from jaxcrs.stacking.result import Result, as_result, as_zero_offset
from jaxcrs.stacking.stored_plan import UNUSED_BUDGET, prestack_plan
from jaxcrs.store.folder import new_run
from jaxcrs.store.output import Output
from jaxcrs.store.provenance import described_input
from jaxcrs.survey.writing import MOST_DEPTHS, longest_depth_step

MOST_KNOTS = 2_000_000  # each takes some 10 kB


def _placed(result: Result) -> tuple[Places, Scale]:
    if result.settings["half_offset"] is not None or result.settings["gamma"] != 1:
        raise JaxcrsError(
            "Tomography needs a zero-offset result of unconverted waves.", "Stack the PP traces, and give that."
        )
    scale = Scale.of(result.run["dt"], result.settings["v0"])
    return Places.of(scale.result(result)), scale


def picks(result: Result | PathLike, *, min_semblance: float | None = None) -> Picks:
    """The reliable events of a stack, with their weights: a pytree, for `jaxcrs.nip_waves`.

    Args:
        result: A zero-offset result of unconverted waves, 2D or 3D, or its folder.
        min_semblance: The least semblance of a pick; by default any that stands well above the noise.
    """
    places, scale = _placed(as_result(result))
    found = picks_of(places, events_for_depth(places, min_semblance))
    units = {"position": "m", "t0": "s", "w": "s/m", "m": "s/m^2", "n": "s/m^2", "spread": "m"}
    found = found._replace(**{name: getattr(found, name) / scale.factor(unit) for name, unit in units.items()})
    return jax.tree.map(jnp.asarray, found)


class _Rescaled(eqx.Module):
    """A user's model of radar velocities, at the scale at which radar is worked on; or the reverse."""

    model: Any
    scale: Scale = eqx.field(static=True)

    def __call__(self, point: ArrayLike) -> ArrayLike:
        return self.model(jnp.asarray(point) / self.scale.length) * self.scale.factor("m/s")


@documented
def tomography(
    attributes: Result | PathLike,
    *,
    model: Callable[[Any], ArrayLike] | None = None,
    penalty: Callable[[Any], ArrayLike] | None = None,
    optimiser: "deferred.GradientTransformation | None" = None,
    **options: Unpack[TomographyKeywords],
) -> Tomogram:
    """Fit a velocity model in depth to the attributes of reliable events, and then perhaps to their traces.

    Args:
        attributes: A zero-offset result of unconverted waves, 2D or 3D, or its folder.
        model: Your own, as its start: an Equinox module that gives m/s at one point, as for `jaxcrs.nip_waves`.
            Its floating-point arrays are fitted. By default, a cubic spline.
        penalty: A function of the model, which is added to the roughness and to the mean squared misfit.
        optimiser: From optax. It takes 150 steps each time the rays are traced. By default the spline takes one
            Gauss-Newton step, and your own model or penalty gets L-BFGS.
    """
    given = checked(options, TomographyKeywords)
    result = as_result(attributes)
    output = Output(given, result._inputs, result.folder)
    places, scale = _placed(result)
    _check_parts(model, penalty, optimiser, given.smoothness)
    plan = None
    if given.prestack is not None:
        plan = prestack_plan(as_zero_offset(result, "--prestack"), given.prestack, output, given.memory)
    elif given.memory is not None:
        output.note(UNUSED_BUDGET)
    found = picks_of(places, events_for_depth(places, given.min_semblance))
    metre = scale.length
    floor = None if places.floor is None else [float(places.floor.min()) / metre, float(places.floor.max()) / metre]
    if floor:
        output.note("The water is held at v0, down to a sea floor at {:.4g} to {:.4g} m.".format(*floor))
    top, base = gridding.depth_range(places, found)
    depth_step = _depth_step(given.depth_step, (base - top) / metre, result.run["unit"], output)
    across, down = (
        np.multiply(given.knot_spacing, metre) if given.knot_spacing else gridding.usual_spacing(places, base - top)
    )
    knots = np.prod(gridding.knot_counts(places, base - top, (across, down)), dtype=float)
    if knots > MOST_KNOTS or base / metre / depth_step > MOST_DEPTHS:
        raise JaxcrsError(
            f"The model would have over {MOST_KNOTS:,} knots or {MOST_DEPTHS:,} depths.",
            "Raise --knot-spacing or --depth-step.",
        )
    grid = gridding.knots_under(places, top, base - top, (across, down))
    problem, start = _posed(places, found, grid, given.smoothness, scale, (model, penalty, optimiser))

    with jax.enable_x64(False), output.working(), failures_to(output.warn):
        fit = first = problem.to_attributes(start, partial(output.advance, "Tomography"))
        before = first.history[0]
        after = first.history[-1]
        output.note(f"Median misfit in R_NIP over {len(found.t0)} picks: {before:.2%} before, {after:.2%} after.")
        output.warn(*doubts_of_fit(first, model is not None, optimiser is not None))
        if plan is not None:
            fit = problem.to_traces(first, Gathers(plan, places, found), partial(output.advance, "Prestack"))
            output.note(verdict_of_held_out(fit.history))
        depths = gridding.depths_to(base, metre * depth_step)
        images, table = _outputs(problem, fit, places, depths)
        if plan is not None and len(fit.history) > 1:
            output.note(f"The picks' median misfit is {np.nanmedian(np.abs(table['misfit'])):.2%} in that model.")

    settings = {"knot_spacing": [across / metre, down / metre], "smoothness": given.smoothness}
    settings |= {"min_semblance": given.min_semblance, "depth_step": depth_step, "datum": result.settings["datum"]}
    settings |= {"model": "spline" if model is None else type(model).__name__, "penalty": penalty is not None}
    settings["optimiser"] = "gauss-newton" if problem.update is gauss_newton else "own" if optimiser else "l-bfgs"
    run = new_run(
        "tomography",
        *(result.run["signature"], hashlib.sha256(images[0].tobytes()).hexdigest()),
        settings=settings,
        input=result.run["input"]
        | {"attributes": result.run["signature"], "prestack": plan and described_input(plan.survey)},
        shape=result.run["shape"],
        domain="depth",
        samples=len(depths),
        dt=depth_step / 1e3,
        t_first=0.0,
        sections=["velocity", "coverage", "uncertainty"],
        unit=result.run["unit"],
        knots=list(grid.coefficients.shape),
        sea_floor=floor,
        misfit=first.history,
        agreement=[] if plan is None else fit.history,
        stiffness=fit.stiffness,
        warnings=output.warnings,
    )
    table = {
        name: v / (metre if name in PICK_LENGTHS else scale.time if name == "t0" else 1) for name, v in table.items()
    }
    velocity, coverage, uncertainty = (image.reshape(*result.locations.shape, -1) for image in images)
    return Tomogram(
        *(scale.undone.section("velocity", velocity), coverage, result.locations, table, run),
        uncertainty=uncertainty,
        model=_at_true_scale(fit.model, scale),
        _inputs=output.inputs,
    )


def tomogram_of(result: Result, velocity: Velocity) -> Tomogram:
    """A velocity function as it is, under the result's locations and down to its deepest picks, with their rays."""
    places, scale = _placed(result)
    check_velocity(velocity, places.lateral.shape[-1] + 1)
    found = picks_of(places, events_for_depth(places, None))
    top, base = gridding.depth_range(places, found)
    grid = gridding.knots_under(places, top, base - top, gridding.usual_spacing(places, base - top))
    step = _depth_step(10.0, (base - top) / scale.length, result.run["unit"], Progress())
    depths = gridding.depths_to(base, scale.length * step)
    model = _Rescaled(lambda point: velocity(point), scale)  # traced anew, since what it closes over may have changed
    with jax.enable_x64(False), Workers().working_in(None):
        columns = gridding.velocity_columns(model, places, depths)
        _check_columns(columns, places, depths, scale)
        coverage = gridding.coverage_of(along_rays(model, found, grid), jax.tree.map(np.float64, found), places, depths)
    settings = {"depth_step": step, "datum": result.settings["datum"]}
    digest = hashlib.sha256(columns.tobytes()).hexdigest()
    run = new_run("tomography", digest, settings=settings, input=result.run["input"])
    shape = *result.locations.shape, -1
    true_scale = scale.undone.section("velocity", columns)
    return Tomogram(true_scale.reshape(shape), coverage.reshape(shape), result.locations, {}, run)


def _check_columns(columns: gridding.Columns, places: Places, depths: np.ndarray, scale: Scale) -> None:
    ratio = columns / places.result.settings["v0"]
    if (is_wrong := ~((ratio > 0.1) & (ratio <= 20))).any():
        location, depth = np.argwhere(is_wrong)[0]
        lateral = places.lateral.reshape(-1, places.lateral.shape[-1])[places.own][location]
        point = ", ".join(f"{round(float(value) / scale.length, 3) + 0:.10g}" for value in (*lateral, depths[depth]))
        raise JaxcrsError(
            f"The velocity is {ratio[location, depth]:.3g} times v0 at the point ({point}), and is unusable at "
            f"{is_wrong.sum():,} of {is_wrong.size:,} points.",
            "Have it give a finite velocity in m/s at every point in "
            "m, as in jaxcrs.picks(result).position, and a little above the ground too.",
        )


def _check_parts(model: object, penalty: object, optimiser: object, smoothness: float) -> None:
    if not (penalty is None or callable(penalty)):
        raise JaxcrsError(
            f"The penalty is a {type(penalty).__name__}.", "Give a function of the model, for one number."
        )
    if not (optimiser is None or hasattr(optimiser, "update")):
        raise JaxcrsError(f"The optimiser is a {type(optimiser).__name__}.", "Give one of optax's, or leave it out.")
    if smoothness == 0 and model is None and penalty is None:
        raise JaxcrsError(f"The smoothness is {smoothness:g}.", "Give a positive --smoothness, such as 0.5 or 3.")


def _depth_step(step: float, thickness: float, unit: float, progress: Progress) -> float:
    """The one that was asked for, if the model and its files can have it."""
    if thickness < 10 * step:
        step = max(float(f"{thickness / 200:.1g}"), 0.001)
        progress.note(f"The model is shallow, so its depth step is {step:g} m.")
    if step > longest_depth_step(unit):
        step = 30 * unit
        progress.note(f"SEG-Y cannot hold that depth step in feet, so it is 30 ft, {step:g} m.")
    return step


def _posed(
    places: Places, found: Picks, grid: Spline, smoothness: float, scale: Scale, own: tuple[Any, ...]
) -> tuple[VelocityProblem, Any]:
    """And the model to start from. `own` is the user's model, penalty and optimiser."""
    model, penalty, optimiser = own
    if model is None:
        start = grid.with_values(np.full(grid.coefficients.shape, starting_velocity(places, found)))
    else:
        start = _checked(_Rescaled(model, scale) if scale.is_radar else model, grid)
    if penalty is not None and scale.is_radar:
        penalty = partial(_penalty_at_true_scale, penalty, scale)
    is_ours = isinstance(start, Spline) and penalty is None and optimiser is None
    update = gauss_newton if is_ours else Optimised(grid.knots, penalty, optimiser)
    columns = grid.knots[:: grid.coefficients.shape[-1], :-1]
    surface = places.sampled(places.depths_of("floating_datum"), columns) if places.floor is None else None
    return VelocityProblem(
        found, folds_of(places.result, found, FOLDS), grid, surface, smoothness, update, penalty
    ), start


def _at_true_scale(model: Any, scale: Scale) -> Any:
    if isinstance(model, _Rescaled):
        return model.model
    return _Rescaled(model, scale.undone) if scale.is_radar else model


def _penalty_at_true_scale(penalty: Callable[[Any], ArrayLike], scale: Scale, model: Any) -> ArrayLike:
    return penalty(_at_true_scale(model, scale))


def _checked(model: Any, grid: Spline) -> Any:
    """An earlier spline is carried over to these knots."""
    check_velocity(model, grid.coefficients.ndim)
    model = jax.tree.map(lambda leaf: leaf.astype(np.float32) if eqx.is_inexact_array(leaf) else leaf, model)
    if not any(map(eqx.is_inexact_array, jax.tree.leaves(model))):
        raise JaxcrsError(
            "The model has no floating-point array to fit.",
            "Give an Equinox module, with each parameter as a JAX array, such as jnp.array(2000.0).",
        )
    values = np.asarray(jax.vmap(model)(jnp.asarray(grid.knots, jnp.float32)))
    v0 = grid.coefficients.mean()
    if not np.all((values > v0 / 10) & (values < 20 * v0)):
        raise JaxcrsError(
            f"The model starts at {values.min() / v0:.3g} to {values.max() / v0:.3g} times v0.",
            "Have it give m/s, and start it near v0 everywhere, a little beyond the survey too.",
        )
    return grid.with_values(values) if isinstance(model, Spline) else model


def _outputs(
    problem: VelocityProblem, fit: Fitted, places: Places, depths: np.ndarray
) -> tuple[list[np.ndarray], dict[str, np.ndarray]]:
    """The velocity, coverage and uncertainty; and the table of the picks."""
    found = jax.tree.map(np.float64, problem.picks)
    linear = problem.measured(fit.model)
    v0 = places.result.settings["v0"]
    points = linear.points.astype(float).T
    velocity = gridding.velocity_columns(fit.model, places, depths)
    check_fitted(velocity, coverage := gridding.coverage_of(linear, found, places, depths))
    errors = problem.grid.with_values(100 * problem.uncertainty(fit, independent_picks(places.result, found)))
    images = [velocity, coverage, gridding.columns_of(errors, places, depths) * gridding.is_fitted(places, depths)]
    is_line = found.w.shape[1] == 1
    origin = places.lateral[0, places.own[0], 0] if is_line else 0.0
    alpha = np.arcsin(np.clip(v0 / 2 * (found.w[:, 0] if is_line else np.linalg.norm(found.w, axis=1)), -1, 1))
    table = {name: values - origin for name, values in zip("xy", found.position.T[:-1], strict=False)}
    # In 3D, the mean over the azimuths; across the dip, the ray's angle does not shorten the wave.
    r_nip = (np.cos(alpha) ** 2 + (not is_line)) / (v0 * np.einsum("pii->p", found.m))
    table |= {"t0": found.t0, "alpha": alpha, "r_nip": r_nip, "semblance": found.semblance}
    table |= {f"{name}_nip": values - origin for name, values in zip("xy", points[:-1], strict=False)}
    return images, table | {"z_nip": points[-1], "misfit": problem.relative_misfit(linear)}
