"""The user's velocities, in any of their forms, on a grid of locations."""

import hashlib
import os
import re
from collections import defaultdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxcrs.errors import JaxcrsError
from jaxcrs.io.tables.velocities import PLACES, Knot, read_velocities, stated_kind
from jaxcrs.options.option import flag
from jaxcrs.settings import Profile
from jaxcrs.signals.measures import nearest_among
from jaxcrs.stacking.priors.velocity_grid import Lifts, VelocityGrid
from jaxcrs.stacking.radar import Scale
from jaxcrs.survey.binned import BinnedSurvey
from jaxcrs.survey.bins import Locations

MOST_TIMES = 1000  # knots
MOST_ACROSS = 100  # knots, of a volume whose functions are scattered
# By option. Dip raises stacking velocities, but a migration often has no others.
SUITABLE = {"velocities": ("stacking", "floating"), "velocity": ("migration", "stacking")}
SHIFTED = 2.2  # the greatest factor by which statics to a datum change a velocity
BY_NUMBERS = "Give a file made with the same bins; or in a table, keep either the numbers or x and y."


def names_a_file(given: object) -> bool:
    if isinstance(given, str):
        return not re.fullmatch(r"[-+.\deE:,\s]+", given) or os.path.lexists(given)
    return isinstance(given, os.PathLike)


def described(grid: VelocityGrid, given: object) -> dict[str, str | None]:
    """For `run.json`: the file's name, and a hash of the velocities themselves."""
    digest = hashlib.sha256(b"".join(np.asarray(part, float).round(9).tobytes() for part in (*grid.knots, grid.values)))
    digest.update((grid.shifted_to or "").encode())
    return {"file": Path(str(given)).name if names_a_file(given) else None, "fingerprint": digest.hexdigest()}


class Target(NamedTuple):
    """What velocities are wanted for. `option` names them in messages, and `unit` is the metres in the input's unit.

    A value of a file that lies outside `bounds`, m/s, is refused with its line, and with their cure. There are
    `lifts` if the stack is made on a floating datum. `unstated` is the `shifted_to` of picks that name no datum.
    """

    option: str
    locations: Locations
    times: Float[np.ndarray, " sample"]
    unit: float
    datum: float | None
    bounds: tuple[float, float, str] = (0, np.inf, "")
    lifts: Lifts | None = None
    unstated: str | None = None

    @staticmethod
    def of(option: str, binned: BinnedSurvey, scale: Scale) -> "Target":
        """A stack's bins and times, in the user's own units."""
        locations = scale.undone.fields(binned.binning.locations)
        datum = scale.undone.settings(binned.settings).datum
        return Target(option, locations, binned.survey.times / scale.time, binned.survey.unit, datum)

    def grid_of(self, given: Any) -> VelocityGrid:
        """From a file, a `Velocities`, a number, (time, velocity) pairs, or an array with a value for each sample."""
        if names_a_file(given):
            kind = self._checked_kind(f"{given} holds", stated_kind(Path(given)))
            return self._of_kind(kind, str(given), *read_velocities(Path(given), self.unit))
        if hasattr(given, "locations") and hasattr(given, "times"):
            return self._of_kind(
                self._checked_kind("These are", given.run["kind"]), flag(self.option), *_knots_of(given)
            )
        try:
            values = np.asarray([0] if isinstance(given, str) else given, float)
        except (TypeError, ValueError):
            values = np.zeros(0)
        samples = len(self.times)
        nowhere = np.zeros(1)
        if isinstance(given, str) or not values.ndim or values.shape[1:] == (2,):
            profile = Profile.of(given, self.option)
            self._check_seconds(flag(self.option), np.array(profile.times))
            return VelocityGrid(
                (nowhere, nowhere, np.array(profile.times)), np.array([[profile.values]]), self.unstated
            )
        if values.shape not in ((samples,), (*self.locations.shape, samples)) or not np.all(
            (values > 0) & (values < np.inf)
        ):
            raise JaxcrsError(
                f"{flag(self.option)} has no form that can be used.",
                "It must be a file, (time, velocity) pairs, or an array of finite, positive "
                f"values in m/s with the shape {(samples,)} or {(*self.locations.shape, samples)}.",
            )
        shape = (1, 1) if values.ndim == 1 else self.locations._grid_shape
        return VelocityGrid((np.arange(shape[0]), np.arange(shape[1]), self.times), values.reshape(*shape, samples))

    def _checked_kind(self, subject: str, kind: str | None) -> str | None:
        wanted = SUITABLE[self.option]
        if kind == "floating" and self.datum is not None and self.lifts is None:
            wanted = wanted[:1]
        if kind not in (None, *wanted):
            raise JaxcrsError(
                f"{subject} {kind} velocities, but {flag(self.option)} needs {wanted[0]} velocities.",
                f"Export those with `jaxcrs velocities --kind {wanted[0]}`.",
            )
        return kind

    def _of_kind(self, kind: str | None, name: str, knots: list[Knot], datum: float | None) -> VelocityGrid:
        if datum is None and kind != "floating":
            return self.gridded(name, knots, datum)._replace(shifted_to=self.unstated)
        if self.lifts is None or kind not in ("floating", "stacking"):
            return self.gridded(name, knots, datum)
        if kind == "floating":
            return self.gridded(name, knots, datum)._replace(shifted_to="floating")
        lowest, highest, cure = self.bounds
        grid = self._replace(bounds=(lowest / SHIFTED, highest * SHIFTED, cure)).gridded(name, knots, datum)
        return self.lifts.measured_on_datum(grid) if self.option == "velocity" else grid._replace(shifted_to="flat")

    def _check_seconds(self, name: str, times: np.ndarray) -> None:
        if len(times) > 1 and times[1] > 10 * self.times[-1]:
            raise JaxcrsError(
                f"The times of {name} reach {times[-1]:g} s, far past the record.", "Give them in seconds."
            )

    def gridded(self, name: str, knots: list[Knot], datum: float | None) -> VelocityGrid:
        if datum is not None and (self.datum is None or abs(datum - self.datum) > 1e-5 * abs(datum)):
            raise JaxcrsError(
                f"The times of {name} count from a datum of {datum:g} m, but those of this stack do not.",
                f"Stack with --datum {datum:g}, or give other velocities.",
            )
        lowest, highest, cure = self.bounds
        functions: dict[tuple[float, ...], dict[float, float]] = defaultdict(dict)
        for knot, place in zip(knots, self._places(name, knots).tolist(), strict=True):
            where = f"{name}, line {knot.line}"
            if knot.velocity <= 0 or knot.time < 0:
                raise JaxcrsError(
                    f"{where}: {knot.velocity:g} m/s at {knot.time:g} s cannot be.", "Give positive values."
                )
            if knot.time <= self.times[-1] and not lowest <= knot.velocity <= highest:
                raise JaxcrsError(
                    f"{where}: {knot.velocity:.5g} m/s is not within {lowest:.5g} to {highest:.5g}.", f"{cure}"
                )
            if np.isfinite(place).all() and functions[*place].setdefault(knot.time, knot.velocity) != knot.velocity:
                raise JaxcrsError(f"{where}: this place already has another value.", "Delete one of them.")
        times = np.unique([knot.time for knot in knots])
        self._check_seconds(name, times)
        times = times if len(times) <= MOST_TIMES else np.linspace(times[0], times[-1], MOST_TIMES)
        values = np.array([np.interp(times, *np.transpose(sorted(one.items()))) for one in functions.values()])
        places = np.array(list(functions))
        sides = [np.unique(side) for side in places.T]
        if len(sides[0]) * len(sides[1]) > max(len(places), MOST_ACROSS**2):
            sides = [np.linspace(side[0], side[-1], MOST_ACROSS) for side in sides]
        # A node of the grid that has no function takes its nearest ones, by inverse squared distance.
        nodes = np.stack(np.meshgrid(*sides, indexing="ij"), axis=-1)
        distance, nearest = nearest_among(places, nodes, [1, 2, 3, 4][: len(places)])
        weights = 1 / (distance + 1e-6) ** 2
        mixed = np.einsum("rck,rckt->rct", weights / weights.sum(axis=-1, keepdims=True), values[nearest])
        return VelocityGrid((sides[0], sides[1], times), mixed)

    def _places(self, name: str, knots: list[Knot]) -> Float[np.ndarray, "knot 2"]:
        """Rows and columns; NaN for a place that the grid cannot tell."""
        columns = {key: np.array([knot.place.get(key, np.nan) for knot in knots]) for key in PLACES}
        points = np.c_[columns["x"], columns["y"]]
        numbered = self._by_numbers(columns)
        has_points = np.isfinite(points).all(axis=1)
        own = self.locations.points
        if np.isnan([*columns.values()]).all():
            return np.zeros((len(knots), 2))
        spacings = nearest_among(own, own[:: len(own) // 100 + 1], 2)[0]
        near = 3 * np.median(spacings[:, 1])
        if numbered is None and not has_points.all():
            line = knots[int(has_points.argmin())].line
            raise JaxcrsError(f"{name}, line {line} has no place.", "Give every line its CDP, or its x and y.")
        if numbered is None:
            distance, nearest = nearest_among(own, points)
            numbered = np.where(
                np.c_[distance] < near, np.c_[np.divmod(nearest, self.locations._grid_shape[1])], np.nan
            )
        least = np.nan_to_num(numbered, nan=np.inf).min(axis=0)
        most = np.nan_to_num(numbered, nan=-np.inf).max(axis=0)
        if np.any(least > np.array(self.locations._grid_shape) - 1) or np.any(most < 0):
            span = f"{self.locations.cdp.min()} to {self.locations.cdp.max()}"
            raise JaxcrsError(f"No place in {name} lies among these bins, CDPs {span}.", BY_NUMBERS)
        checked = has_points & np.all((numbered >= 0) & (numbered <= np.array(self.locations._grid_shape) - 1), axis=1)
        apart = np.linalg.norm(
            points[checked] - own[(numbered[checked].astype(int) @ [self.locations._grid_shape[1], 1]).astype(int)],
            axis=1,
        )
        if len(apart) and np.median(apart) > near:
            cause = f"The x and y of {name} lie about {np.median(apart):,.0f} m from the bins that it numbers."
            raise JaxcrsError(cause, BY_NUMBERS)
        return numbered

    def _by_numbers(self, columns: dict[str, np.ndarray]) -> Float[np.ndarray, "knot 2"] | None:
        """None if there are none. A line's VFUNC cards have its CDPs as crosslines."""
        own = self.locations
        cdp, inline, crossline = (columns[key] for key in PLACES[:3])

        def along(numbers: np.ndarray, wanted: np.ndarray) -> np.ndarray:
            order = np.argsort(numbers)
            step = (numbers[-1] - numbers[0]) / max(len(numbers) - 1, 1) or 1
            beyond = wanted - np.clip(wanted, numbers.min(), numbers.max())
            return np.interp(wanted, numbers[order], order) + beyond / step

        if np.isnan(cdp).all() and np.isnan(inline + crossline).all():
            return None
        if own.is_line:
            return np.c_[np.zeros(len(cdp)), along(own.cdp, np.where(np.isnan(cdp), crossline, cdp))]
        if np.isfinite(inline + crossline).all():
            return np.c_[along(own.inline[:, 0], inline), along(own.crossline[0], crossline)]
        order = np.argsort(own.cdp.ravel())
        found = order[np.searchsorted(own.cdp.ravel()[order], cdp).clip(0, len(order) - 1)]
        return np.where(np.c_[own.cdp.ravel()[found] == cdp], np.c_[np.divmod(found, own.shape[1])], np.nan)


def _knots_of(found: Any) -> tuple[list[Knot], float | None]:
    """Of a `Velocities`."""
    places = zip(*(getattr(found.locations, key).ravel().tolist() for key in PLACES), strict=True)
    functions = zip(places, found.velocity.reshape(-1, len(found.times)), strict=True)
    knots = [
        Knot(number, dict(zip(PLACES, place, strict=True)), *pair)
        for number, (place, function) in enumerate(functions, 1)
        for pair in zip(found.times, function, strict=True)
    ]
    return knots, None if found.run["kind"] == "floating" else found.run["settings"]["datum"]
