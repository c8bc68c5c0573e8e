"""Offsets and coordinates that differ by a power of ten: which of the two is in the unit that it claims."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jaxcrs.io.segy.file_header import interval_word
from jaxcrs.io.segy.headers import scaled
from jaxcrs.io.segy.lengths import FASTEST_WAVE, Columns, agree, distances, in_metres
from jaxcrs.signals.spectrum import measure_band

SLOWEST_SOUND = 100.0  # m/s, in the loosest soil
LARGEST_POWER = 4  # of a SEG-Y scalar


class Scalars(NamedTuple):
    """One reading of a file's lengths. The standard's is the default.

    Attributes:
        coordinates: Their scalar; None for the headers' own.
        offsets: The scalar of the offset word; None for that of the coordinates.
    """

    coordinates: int | None = None
    offsets: int | None = 1

    def applied(self, words: Columns, unit: float) -> dict[str, np.ndarray]:
        """The words as stored, with the stations and the offset in m."""
        return {**words, **in_metres(words, unit, self.coordinates), "offset": self.scaled_offsets(words) * unit}

    def scaled_offsets(self, words: Columns) -> Float[np.ndarray, " trace"]:
        return scaled(words["offset"], self.offsets or self.coordinates or words["scalco"])


class Rivals(NamedTuple):
    """The readings that would make offsets and coordinates agree, by which of them they trust."""

    by_coordinates: Scalars | None = None
    by_offsets: Scalars | None = None


def rivals(words: Columns, unit: float, scalar: int | None) -> Rivals:
    """Of traces that have both stations; none where the lengths agree as they are. `scalar` is the user's."""

    def agreeing(*readings: Scalars | None) -> Scalars | None:
        return next((one for one in readings if one and agree(one.applied(words, unit))), None)

    if agreeing(Scalars(scalar)):
        return Rivals()
    stated = np.abs(words["offset"].astype(float))
    far = farthest(stated)
    as_read, as_stored = (np.median(distances(in_metres(words, 1.0, own))[far] / stated[far]) for own in (scalar, 1))
    of_offsets, of_coordinates = _scalar_of(as_read), _scalar_of(1 / as_stored) if as_stored else None
    return Rivals(
        agreeing(Scalars(scalar, None), Scalars(scalar, of_offsets) if of_offsets else None),
        agreeing(Scalars(of_coordinates) if of_coordinates else None),
    )


def farthest(offsets: Float[np.ndarray, " trace"]) -> Bool[np.ndarray, " trace"]:
    """The longest quarter of those unsigned offsets that are set."""
    return offsets >= np.percentile(offsets[offsets > 0], 75)


def _scalar_of(factor: float) -> int | None:
    """None unless it is a power of ten, to within the 7% by which nominal offsets may be off."""
    power = np.log10(factor) if factor > 0 else 0.5
    if abs(power - round(power)) > 0.03 or abs(round(power)) > LARGEST_POWER:
        return None
    return 10 ** abs(round(power)) * (-1 if round(power) < 0 else 1)


class Witnesses(NamedTuple):
    """What some traces of long offset say of waves, whatever their geometry.

    Attributes:
        arrival: By when each has had half of its energy, s. The first arrival is no later.
        period: Their dominant one, s.
    """

    arrival: Float[np.ndarray, " trace"]
    period: float

    @staticmethod
    def of(data: Float[np.ndarray, "trace sample"], dt: float, delay: Float[np.ndarray, " trace"]) -> "Witnesses":
        energy = np.cumsum((data - data.mean(axis=1, keepdims=True, dtype=float)) ** 2, axis=1)
        halfway = np.argmax(energy >= energy[:, -1:] / 2, axis=1)
        return Witnesses(np.maximum(delay + dt * halfway, dt), measure_band(data, dt).period)

    def objection(self, offsets: Float[np.ndarray, " trace"], has_spread: bool) -> str | None:
        """Why they cannot lie at these offsets, m. One offset alone, as in profiling, may be as short as it likes."""
        speed, reach = float(np.median(offsets / self.arrival)), float(offsets.max())
        if speed > FASTEST_WAVE:
            return f"waves would have travelled at over {speed:,.0f} m/s"
        if has_spread and reach < SLOWEST_SOUND * self.period:
            return f"the spread would be {reach:.2g} m long, less than any wavelength at {1 / self.period:.0f} Hz"
        return None


class StoredUnits(NamedTuple):
    """The true `metres` in one unit of the offset word, and the true `seconds` in what the interval word calls one.

    Seismic Unix takes both words as they stand.
    """

    metres: float
    seconds: float

    @staticmethod
    def of_a_copy(unit: float, dt: float) -> "StoredUnits":
        return StoredUnits(unit, _rounded(dt / interval_word(dt) * 1e6))

    @staticmethod
    def of(words: Columns, unit: float, dt: float) -> "StoredUnits":
        """`words` has the offset in m, its word as it is stored, and the interval word."""
        known, usual = words["live"] & (words["offset word"] != 0), StoredUnits.of_a_copy(unit, dt)
        ratio = np.median(np.abs(words["offset"][known] / words["offset word"][known])) / unit if known.any() else 1
        interval = np.median(words["dt"][words["live"]]) if words["live"].any() else 0
        metres = unit * 10.0 ** np.rint(np.log10(ratio or 1))
        return StoredUnits(_rounded(metres), _rounded(dt / interval * 1e6) if interval else usual.seconds)


def _rounded(value: float) -> float:
    return float(f"{value:.9g}")
