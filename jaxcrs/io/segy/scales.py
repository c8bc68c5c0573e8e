"""Offsets and coordinates that differ by a power of ten: which of the two is in the unit that it claims."""

from typing import NamedTuple

import numpy as np

from jaxcrs.io.segy.file_header import interval_word
from jaxcrs.io.segy.headers import scaled
from jaxcrs.io.segy.lengths import FASTEST_WAVE, agree, distances
from jaxcrs.signals.arrays import Columns, Mask, Numbers, PerTrace, Traces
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
        scalar = words["scalco"] if self.coordinates is None else self.coordinates
        lengths = {"offset": self.scaled_offsets(words), "source_depth": scaled(words["sdepth"], words["scalel"])}
        for station, prefix in (("source", "s"), ("receiver", "g")):
            lengths[station] = np.stack([scaled(words[prefix + axis], scalar) for axis in "xy"], axis=1)
            lengths[station + "_elevation"] = scaled(words[prefix + "elev"], words["scalel"])
        return {**words, **{name: length * unit for name, length in lengths.items()}}

    def scaled_offsets(self, words: Columns) -> PerTrace:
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
    as_read, as_stored = (
        np.median(distances(Scalars(own).applied(words, 1.0))[far] / stated[far]) for own in (scalar, 1)
    )
    of_coordinates = _scalar_of(1 / as_stored) if as_stored else None
    return Rivals(
        agreeing(Scalars(scalar, None), Scalars(scalar, _scalar_of(as_read))),
        agreeing(Scalars(of_coordinates) if of_coordinates else None),
    )


def farthest(offsets: PerTrace) -> Mask:
    """The longest quarter of those unsigned offsets that are set."""
    return offsets >= np.percentile(offsets[offsets > 0], 75)


def _scalar_of(factor: float) -> int | None:
    """None unless it is a power of ten, to within the 7% by which nominal offsets may be off."""
    power = np.log10(factor) if factor > 0 else 0.5
    nearest = round(power)
    if abs(power - nearest) > 0.03 or abs(nearest) > LARGEST_POWER:
        return None
    return 10**nearest if nearest >= 0 else -(10**-nearest)


class Witnesses(NamedTuple):
    """What some traces of long offset say of waves, whatever their geometry.

    Attributes:
        arrival: By when each has had half of its energy, s. The first arrival is no later.
        period: Their dominant one, s.
    """

    arrival: PerTrace
    period: float

    @staticmethod
    def of(data: Traces, dt: float, delay: PerTrace) -> "Witnesses":
        energy = np.cumsum((data - data.mean(axis=1, keepdims=True, dtype=float)) ** 2, axis=1)
        halfway = np.argmax(energy >= energy[:, -1:] / 2, axis=1)
        return Witnesses(np.maximum(delay + dt * halfway, dt), measure_band(data, dt).period)

    def objection(self, offsets: PerTrace, has_spread: bool) -> str | None:
        """Why they cannot lie at these offsets, m. One offset alone, as in profiling, may be as short as it likes."""
        speed = np.median(offsets / self.arrival)
        reach = offsets.max()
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
    def of(columns: Columns, offset_words: Numbers, unit: float, dt: float) -> "StoredUnits":
        """`columns` have the offset in m, and the interval word."""
        live = columns["live"]
        known = live & (offset_words != 0)
        ratio = np.median(np.abs(columns["offset"][known] / offset_words[known])) / unit if known.any() else 1
        interval = np.median(columns["dt"][live]) if live.any() else 0
        metres = unit * 10.0 ** np.rint(np.log10(ratio or 1))
        return StoredUnits(_rounded(metres), _rounded(dt / (interval or interval_word(dt)) * 1e6))


def _rounded(value: float) -> float:
    return float(f"{value:.9g}")
