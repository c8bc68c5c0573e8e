"""Whether a survey is a line, and which way it runs."""

import numpy as np
from jaxtyping import Float

from jaxcrs.signals.arrays import Points
from jaxcrs.signals.measures import nearest_among
from jaxcrs.survey.geometry.lattice import NOTHING, decade

MOST_NODES = 600  # of a path
WINDING = 3  # times the diagonal of its survey; a longer path goes to and fro over an area


def principal_axes(points: Points) -> Float[np.ndarray, "2 2"]:
    """Rows: along the points, and across. Along grows with x, or with y if it is nearer north-south."""
    centred = points - points.mean(axis=0)
    along = np.linalg.eigh(centred.T @ centred)[1][:, 1]
    along = along * np.sign(along[0] if abs(along[0]) >= abs(along[1]) - 1e-9 else along[1])
    return np.array([along, [-along[1], along[0]]])


def has_one_offset(h: np.ndarray) -> bool:
    return not gather_width(h)


def gather_width(h: np.ndarray) -> float:
    """The most by which one gather's midpoints scatter: half of what a single shot covers."""
    sizes = np.linalg.norm(h.reshape(len(h), -1), axis=1)
    return 0.0 if np.ptp(sizes) <= 0.05 * sizes.max() else float(np.ptp(sizes)) / 2


def _distinct(points: Points, cell: float) -> Points:
    """One from each square of this size."""
    x, y = np.round(points / cell).T
    return points[np.unique(x + 1j * y, return_index=True)[1]]  # sorting rows is ten times slower


def path_through(points: Points) -> Points:
    """Some of the points, in order from one end of their line to the other: the longest way in their shortest tree."""
    from scipy.sparse.csgraph import dijkstra, minimum_spanning_tree  # slow to import, and straight lines do without
    from scipy.spatial.distance import cdist

    cell = max(float(np.ptp(points, axis=0).max()), NOTHING) / MOST_NODES
    while len(nodes := _distinct(points, cell)) > MOST_NODES:
        cell *= 1.5
    tree = minimum_spanning_tree(cdist(nodes, nodes) / cell)
    first = dijkstra(tree, directed=False, indices=0).argmax()
    distances, before = dijkstra(tree, directed=False, indices=first, return_predecessors=True)
    path = [distances.argmax()]
    while path[-1] != first:
        path.append(before[path[-1]])
    return nodes[path]


def _is_one_path(stations: Points, width: float) -> bool:
    """As those of a U are, though its arms lie `width` apart. Lines side by side are joined only by a leap."""

    stations = stations[:: len(stations) // 20001 + 1]
    path = path_through(stations)
    steps = np.hypot(*np.diff(path, axis=0).T)
    is_leap = steps > 4 * np.median(steps)
    if steps[is_leap].sum() > 0.9 * width or steps.sum() > WINDING * np.hypot(*np.ptp(stations, axis=0)):
        return False
    marks = np.linspace(path[:-1], path[1:], 10)[:, ~is_leap].reshape(-1, 2)
    return bool(np.percentile(nearest_among(marks, stations)[0], 95) < width / 20)


def _width(points: Points) -> float:
    """The typical width of the band that the points form, however it winds."""
    unique = _distinct(points[:: max(len(points) // 20000, 1)], decade(np.ptp(points, axis=0).max()) / 1e4)
    along, across = principal_axes(unique) @ (unique - unique.mean(axis=0)).T
    edges = np.linspace(along.min(), along.max() + NOTHING, int(np.clip(len(unique) // 16, 1, 12)) + 1)
    widths = []
    for inside in (np.digitize(along, edges) == k for k in range(1, len(edges))):
        if inside.sum() > 2:
            x = along[inside] - along[inside].mean()
            y = across[inside] - across[inside].mean()
            widths.append(float(np.ptp(np.percentile(y - x * (x @ y) / (x @ x + NOTHING**2), [5, 95]))))
    return float(np.median(widths or 0))


def is_areal(source: Points, receiver: Points, longest_offset: float | None = None) -> bool:
    """A crooked line scatters its midpoints, but only a 3D survey also spreads its stations widely."""
    stations = np.concatenate([source, receiver])
    midpoints = (source + receiver) / 2
    length = float(np.ptp(midpoints @ principal_axes(midpoints)[0]))
    # A gather or two is no longer than it is wide, so the reach of its stations stands in for its length.
    reach = float(np.percentile(np.hypot(*(receiver - source).T), 98))
    if length < reach and _width(stations) < 0.1 * reach:
        return False
    longest_offset = longest_offset or reach
    width = min(_width(midpoints), max(_width(source), _width(receiver)))
    if width <= max(min(0.1 * length, 0.15 * longest_offset), 1e-3 * reach, NOTHING):
        return False
    return not _is_one_path(stations, float(np.ptp(stations @ principal_axes(stations)[1])))
