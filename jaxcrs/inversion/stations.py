"""Sources and receivers, told apart by where they stand."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxcrs.errors import JaxcrsError

SAME_PLACE = 0.5  # m
FEWEST_TRACES = 3  # at the median station


class Stations(NamedTuple):
    """`of_trace` gives each trace's station. `smooth` is an orthonormal basis of the long wavelengths."""

    points: Float[np.ndarray, "station 2"]
    of_trace: Int[np.ndarray, " trace"]
    smooth: Float[np.ndarray, "station mode"]

    @staticmethod
    def at(points: Float[np.ndarray, "trace 2"], kind: str, longest_wavelength: float) -> "Stations":
        _, first, of_trace = np.unique(np.round(points / SAME_PLACE), axis=0, return_index=True, return_inverse=True)
        of_trace = of_trace.ravel()
        if len(first) < 2 or np.median(np.bincount(of_trace)) < FEWEST_TRACES:
            raise JaxcrsError(
                f"The {kind} stations cannot be told apart: {len(points)} traces have {len(first)} {kind} positions. "
                "Surface-consistent statics need several traces at each of several stations: load the surveyed "
                "coordinates into the headers."
            )
        return Stations(points[first], of_trace, _smooth_modes(points[first], longest_wavelength / 2))

    def short(self, values: Float[np.ndarray, " station"]) -> Float[np.ndarray, " station"]:
        """Less the long wavelengths, which semblance cannot tell from structure."""
        return values - self.smooth @ (self.smooth.T @ values)


def _smooth_modes(points: Float[np.ndarray, "station 2"], spacing: float) -> Float[np.ndarray, "station mode"]:
    """A constant, a tilt, and bell curves about `spacing` m apart."""
    centred = (points - points.mean(axis=0)) / spacing
    knots = np.unique(np.round(centred), axis=0)
    bells = np.exp(-np.sum((centred[:, None] - knots) ** 2, axis=-1))
    modes, strengths, _ = np.linalg.svd(
        np.column_stack([np.ones(len(points)), centred / max(np.ptp(centred), 1), bells]), False
    )
    return modes[:, strengths > 0.02 * strengths[0]][:, : max(len(points) // 3, 1)]
