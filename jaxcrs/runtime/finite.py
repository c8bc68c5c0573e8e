"""Samples that are NaN or infinite: no file gets them, and the user hears of them."""

import threading
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

import numpy as np

Piece = TypeVar("Piece")


class NonFinite:
    """Counts them by the image's name, on any thread. A warning tells of those names that `matter`."""

    def __init__(self, warn: Callable[[str], None], matter: Callable[[str], bool] = lambda _: True) -> None:
        self._warn = warn
        self._matter = matter
        self._counts: Counter[str] = Counter()
        self._lock = threading.Lock()

    def count(self, name: str, values: np.ndarray) -> None:
        if not self._matter(name):
            return
        with self._lock:
            self._counts[name] += values.size - int(np.count_nonzero(np.isfinite(values)))

    def zeroed(self, name: str, values: np.ndarray) -> np.ndarray:
        if (is_finite := np.isfinite(values)).all():
            return values
        self.count(name, values)
        return np.where(is_finite, values, 0)

    def reported_after(self, pieces: Iterable[Piece]) -> Iterator[Piece]:
        yield from pieces
        if counts := ", ".join(f"{count:,} of {name}" for name, count in sorted(self._counts.items()) if count):
            self._warn(
                f"Some samples came out as NaN or infinity, and are set to 0: {counts}. Amplitudes near 1e36 overflow, "
                "so scale such traces down; an operator of your own must give finite times."
            )
