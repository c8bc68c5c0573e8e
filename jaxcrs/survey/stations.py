"""Receivers, told apart by where they stand; and sources, of which each record has its own."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse

from jaxcrs.errors import JaxcrsError
from jaxcrs.signals.arrays import Indices, Numbers, PerTrace, Points
from jaxcrs.signals.measures import nearest_among
from jaxcrs.survey.editing.records import groups_of, record_numbers
from jaxcrs.survey.neighbourhood import spread_over
from jaxcrs.survey.survey import Survey

SAME_PLACE = 0.5  # m, or half the distance between the receivers if that is less
LINE = 0.15  # its width over its length, at most
LEAST_FOLD = 3  # traces at the median station


class Stations(NamedTuple):
    """`of_trace` gives each trace's station."""

    kind: str
    points: Float[np.ndarray, "station 2"]
    of_trace: Numbers

    @staticmethod
    def at(points: Points, kind: str, labels: Numbers) -> "Stations":
        """Traces with the same label share one."""
        _, first, of_trace = np.unique(labels, return_index=True, return_inverse=True)
        return Stations(kind, points[first], of_trace)

    @property
    def size(self) -> int:
        return len(self.points)

    def of_some(self, traces: Int[np.ndarray, " some"]) -> "Stations":
        return self._replace(of_trace=self.of_trace[traces])

    @property
    def are_known(self) -> bool:
        return bool(self.size > 1 and np.median(np.bincount(self.of_trace)) >= LEAST_FOLD)

    def check(self) -> None:
        if not self.are_known:
            raise JaxcrsError(
                f"The {self.kind} stations cannot be told apart: {len(self.of_trace)} traces have {self.size} "
                f"{self.kind} positions.",
                "Surface-consistent corrections need several traces at each of several stations: load the surveyed "
                "coordinates into the headers.",
            )

    def sums(self, values: Float[np.ndarray, "trace ..."]) -> Float[np.ndarray, "station ..."]:
        return members_of(self.of_trace, self.size).T @ values


def _receiver_spacing(survey: Survey, traces: Indices) -> float:
    """Within a few shots, m: from one shot to the next, the position of one receiver may be given otherwise."""
    spacings = []
    for trace in spread_over(traces, 5):
        spread = np.unique(survey.receiver[survey.live & np.all(survey.source == survey.source[trace], axis=1)], axis=0)
        spacings.append(np.median(nearest_among(spread, spread, 2)[0][:, 1]))
    return float(np.median(spacings))


def stations_of(survey: Survey, traces: Indices) -> tuple[Stations, Stations]:
    cell = min(SAME_PLACE, _receiver_spacing(survey, traces) / 2)
    shots, groups = (groups_of(*np.round(points / cell).T) for points in (survey.source, survey.receiver))
    sources = Stations.at(
        survey.source[traces], "source", record_numbers(survey, np.arange(len(survey)), shots)[traces]
    )
    return sources, Stations.at(survey.receiver[traces], "receiver", groups[traces])


def members_of(groups: Numbers, count: int | None = None) -> sparse.csr_array:
    """Shape (trace, group): 1 where the trace belongs."""
    shape = len(groups), count or int(groups.max()) + 1
    return sparse.csr_array((np.ones(len(groups), np.float32), groups, np.arange(len(groups) + 1)), shape)


def hats(points: Float[np.ndarray, "point axis"], spacing: float) -> sparse.csr_array:
    """Shape (point, knot): linear interpolation from even knots, about `spacing` apart, that span the points."""
    spans = np.ptp(points, axis=0) + 1e-6 * spacing
    places = (points - points.min(axis=0)) / spans * np.maximum(np.rint(spans / spacing), 1)
    corners = np.indices((2,) * points.shape[1]).reshape(points.shape[1], -1).T
    weights = np.prod(1 - np.abs(places[:, None] % 1 - corners), axis=-1)
    knots = (places[:, None].astype(int) + corners) @ (2**24) ** np.arange(points.shape[1])
    columns = np.unique(knots, return_inverse=True)[1].ravel()
    return sparse.csr_array((weights.ravel(), columns, len(corners) * np.arange(len(points) + 1)))


def along_survey(points: Points) -> Float[np.ndarray, "point axis"]:
    """On their own axes; only the long one if they form a line."""
    centred = points - points.mean(axis=0)
    sizes, axes = np.linalg.eigh(centred.T @ centred)
    return centred @ axes[:, sizes >= LINE**2 * sizes.max()]


def offset_class_numbers(offsets: PerTrace, count: int) -> Numbers:
    """Of equal width."""
    return np.minimum((offsets - offsets.min()) / (np.ptp(offsets) + 1e-9) * count, count - 1).astype(int)
