"""A tomogram as the medium of a depth migration: under the result's locations, at a step that holds its band."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxcrs.errors import JaxcrsError
from jaxcrs.reflection_tomography.tomogram import Tomogram
from jaxcrs.stacking.result import Result
from jaxcrs.survey.writing import MOST_DEPTHS, longest_depth_step

BAND = 3.5  # times the dominant frequency; a stack holds nothing above
DIVISORS = np.array([1, 2, 4, 5, 8, 10, 16, 20, 40, 80])  # of the model's step; they leave it round


class DepthModel(NamedTuple):
    """`velocity` is in m/s, from the datum down, `step` m apart."""

    velocity: Float[np.ndarray, "location depth"]
    coverage: Float[np.ndarray, "location depth"]
    step: float

    @property
    def depths(self) -> Float[np.ndarray, " depth"]:
        return self.step * np.arange(self.velocity.shape[1])

    def sections(self, rows: np.ndarray) -> dict[str, np.ndarray]:
        return {"velocity": self.velocity[rows], "coverage": self.coverage[rows]}


def _nearest(result: Result, model: Tomogram) -> np.ndarray:
    if not result.locations.is_line or result.settings["gamma"] != 1 or model.velocity.ndim != 2:
        raise JaxcrsError(
            "Depth migration is for 2D lines of unconverted waves.", "Leave out --velocity, for one in time."
        )
    datums = model.run["settings"]["datum"], result.settings["datum"]
    if datums[0] != datums[1] and "lacks_datum" not in model.run:
        of_model, of_result = ("none" if value is None else f"{value:g} m" for value in datums)
        raise JaxcrsError(
            f"The model's datum is {of_model}, and the result's {of_result}.",
            "Run `jaxcrs tomography` on a stack with the result's datum, and give that.",
        )
    distance, nearest = model.locations._nearest(result.locations.points)
    spacing = np.linalg.norm(np.diff(model.locations.points, axis=0), axis=1).max(initial=result.settings["bin_size"])
    if np.max(distance) > 2 * spacing:
        raise JaxcrsError(
            f"The model is of another line, or of a part: the result lies up to {np.max(distance):,.0f} m from it.",
            "Give the tomography of this line, over at least the same range.",
        )
    return np.asarray(nearest)


def _step_for_band(result: Result, model: Tomogram) -> float:
    """Two samples to the shortest wave, m."""
    return float(np.percentile(model.velocity, 1)) * result.run["dominant_period"] / (4 * BAND)


def model_doubts(result: Result, model: Tomogram, step: float | None) -> list[str]:
    doubts = []
    if "lacks_datum" in model.run and model.run["input"].get("attributes") != result.run["signature"]:
        doubts += ["The model does not record its datum, so it is taken to be the result's. If not, fit it again."]
    if step and step > 2 * _step_for_band(result, model):
        doubts += [f"A step of {step:g} m cannot hold the band, so events may be beaded. Leave out --depth-step."]
    return doubts


def depth_model(result: Result, model: Tomogram, step: float | None) -> DepthModel:
    """By default the step divides the model's, and holds the band."""
    nearest = _nearest(result, model)
    unit = result.run["unit"]
    velocity = model.velocity[nearest]
    longest = longest_depth_step(unit)
    if not np.all(np.isfinite(velocity) & (velocity > 0)):
        raise JaxcrsError("The model holds velocities that are not positive numbers.", "Correct them, or fit it again.")
    if step is None:
        steps = np.maximum(model.depths[1] / DIVISORS, max(0.001 * unit, model.depths[-1] / (MOST_DEPTHS - 1)))
        step = float(steps[steps <= min(_step_for_band(result, model), longest)].max(initial=steps[-1]))
    if not (0.001 * unit <= step <= longest and model.depths[-1] / step < MOST_DEPTHS):
        least = max(0.001, model.depths[-1] / (MOST_DEPTHS - 1000))
        raise JaxcrsError(
            f"--depth-step is {step:g} m.", f"For this model and SEG-Y, give {least:.2g} to {longest:.3g} m."
        )
    depths = step * np.arange(int(model.depths[-1] / step + 1e-6) + 1)

    def resampled(columns: np.ndarray) -> np.ndarray:
        return np.array([np.interp(depths, model.depths, column) for column in columns], np.float32)

    return DepthModel(1 / resampled(1 / velocity), resampled(model.coverage[nearest]), float(step))
