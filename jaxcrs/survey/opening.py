"""One pass over one file: its header words, its times in seconds, and whatever is odd about them."""

import hashlib
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from jaxcrs.errors import JaxcrsError
from jaxcrs.host import on_cores, usable_cores
from jaxcrs.io.recorders.foreign import first_bytes, refuse_foreign
from jaxcrs.io.recorders.seg2 import open_seg2
from jaxcrs.io.recorders.seg2_blocks import is_seg2
from jaxcrs.io.segy import headers, timing
from jaxcrs.io.segy.detection import detect
from jaxcrs.io.segy.encoding import are_reversed, decode, mislabelling
from jaxcrs.io.segy.file_header import FileHeader
from jaxcrs.io.segy.layout import TRACE_HEADER_BYTES, Layout
from jaxcrs.io.segy.scales import Scalars
from jaxcrs.io.segy.storage import chunks_of, read_raw
from jaxcrs.io.segy.trace_kinds import AUXILIARY, DEAD, OTHER
from jaxcrs.io.segy.truncation import refuse_joined_files, varying_lengths, whole_traces
from jaxcrs.io.selection import Condition
from jaxcrs.io.units import FOOT
from jaxcrs.signals.arrays import Columns, Indices, Numbers, PerTrace
from jaxcrs.survey.editing.profiles import Profiles, joined, profiles_of

LARGEST_WEIGHT_EXPONENT = 60  # beyond it, samples would leave the range of float32
MOST_SCANNERS = 6  # threads; they keep the one that hashes busy, and more would only compete for Python's lock
_OFTEN_CONSTANT = (
    "fldr", "tracf", "gdel", "sdel", "sdepth", "sut", "corr", "slen", "cdpx", "cdpy", "inline", "crossline",
)  # fmt: skip


@dataclass(frozen=True)
class Overrides:
    """What the user says of the files; see `jaxcrs.read`."""

    dt: float | None
    scalar: int | None
    units: str | None
    sample_format: int | None
    header: headers.Moved
    allow_truncated: bool
    header_statics: bool
    component: str | int | None
    edit: bool
    select: tuple[Condition, ...]
    auxiliary: tuple[int, ...] = (*AUXILIARY, OTHER)  # trace codes


@dataclass
class OpenedFile:
    """`columns` have one row for each trace. Warnings and problems leave the file's name to be put before them.

    `is_surveyed` says that its positions come from tables or SEG-2 keywords, and that we wrote its header words.
    """

    layout: Layout
    header: FileHeader
    words: dict[str, headers.Word]
    columns: dict[str, np.ndarray] = field(default_factory=dict)
    dt: float = 0.0
    unit: float = 1.0
    is_damaged: bool = False
    is_surveyed: bool = False
    scalars: Scalars = field(default_factory=Scalars)
    verdict: timing.StaticsStatus = field(default_factory=timing.StaticsStatus)
    warnings: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)

    @property
    def digest(self) -> str:
        """Of its traces; and of a table's uphole times, which the header word would round."""
        uphole = self.columns.get("tabled_uphole_time")
        return self.layout.seal.digest + ("" if uphole is None else hashlib.sha256(uphole.data).hexdigest())


def open_file(path: Path, overrides: Overrides) -> OpenedFile:
    """As far as its layout. `scan` comes next."""
    path = path.absolute()  # workers may have another directory
    try:
        file = (_seg2_file if is_seg2(first_bytes(path)) else _segy_file)(path, overrides)
    except JaxcrsError:
        refuse_foreign(path)
        raise
    file.unit = {"m": 1.0, "ft": FOOT, None: file.unit}[overrides.units]
    return file


def _segy_file(path: Path, overrides: Overrides) -> OpenedFile:
    layout, header = detect(path, overrides.sample_format)
    layout, damage = whole_traces(layout, overrides.allow_truncated)
    layout = replace(layout, samples_reversed=are_reversed(layout))
    words = headers.words_to_read(layout.is_su, overrides.header)
    file = OpenedFile(
        layout, header, words, unit=FOOT if header.in_feet else 1.0, is_damaged=bool(damage), warnings=damage
    )
    if layout.samples_reversed:
        file.warnings.append("its samples have the other byte order than its headers, and are read so.")
    if overrides.sample_format is None:
        file.problems += mislabelling(layout)
    return file


def _seg2_file(path: Path, overrides: Overrides) -> OpenedFile:
    for flag, value in (("--scalar", overrides.scalar), ("--sample-format", overrides.sample_format)):
        if value is not None:
            raise JaxcrsError(f"{flag} is for SEG-Y and SU, but {path} is SEG-2.", "Leave it out.")
    words = headers.words_to_read(False, overrides.header)
    is_read = {name: bool(word.byte) for name, word in words.items()}
    record = open_seg2(path, overrides.dt, overrides.units, overrides.allow_truncated, is_read["delrt"])
    columns = {"delay": record.delay * is_read["delrt"], "interval": record.interval * is_read["dt"]}
    is_surveyed = record.has_positions and is_read["sx"]
    return OpenedFile(
        record.layout, FileHeader(), words, columns, unit=record.unit, is_surveyed=is_surveyed, warnings=record.warnings
    )


def read_times(file: OpenedFile, overrides: Overrides) -> None:
    """Once its interval is settled."""
    columns = file.columns
    if file.layout.blocks is None:
        is_assigned = file.header.revision >= 1 or "sctrh" in map(headers.standard_name, overrides.header)
        is_believed, doubts = timing.judge_time_scalar(columns, is_assigned)
        file.warnings += doubts
        if not is_believed:
            file.words["sctrh"] = file.words["sctrh"]._replace(byte=0)
            columns["sctrh"][:] = 0
        columns["delay"] = timing.delays(file.header, columns, file.dt)
    columns |= timing.header_shifts(file.header, columns)
    columns["static"] = np.zeros(file.layout.traces) + columns["lag"] * overrides.header_statics
    for name, what in (("unapplied", "statics (bytes 99-102)"), ("lag", "lag times (bytes 105-8)")):
        if columns[name].any() and not overrides.header_statics:
            file.warnings.append(
                f"{what} of up to {np.abs(columns[name]).max() * 1e3:g} ms are set, but not marked as applied. "
                "Apply them with --header-statics."
            )
    uphole = timing.in_milliseconds(columns["sut"], columns["sctrh"]) / 1e3
    columns["uphole_time"] = columns.get("tabled_uphole_time", uphole)


def column_of(files: Sequence[OpenedFile], name: str) -> np.ndarray:
    """With one row for each trace of them all."""
    return np.concatenate([file.columns[name] for file in files])


def scan(file: OpenedFile, overrides: Overrides) -> Profiles:
    """The only pass over the samples: header words, each trace's profile, and the hash."""
    words = file.words | {str(condition): condition.word for condition in overrides.select}
    layout = file.layout
    digest = hashlib.sha256()
    chunks = defaultdict(list)
    parts = []

    def of_chunk(chunk: Indices) -> tuple[np.ndarray, Columns, Profiles]:
        raw = read_raw(layout, chunk)
        trace_headers = np.ascontiguousarray(raw[:, :TRACE_HEADER_BYTES])
        found = {name: headers.get(trace_headers, word, layout.order) for name, word in words.items()}
        found["weight"] = _weights(layout, found["trwf"])
        data = decode(layout, raw)
        if layout.holds_integers:
            data *= found["weight"][:, None]
        return raw, found, profiles_of(data)

    for raw, found, profiles in on_cores(of_chunk, chunks_of(layout), min(usable_cores(), MOST_SCANNERS)):
        digest.update(raw.data)
        parts.append(profiles)
        for name, values in found.items():
            chunks[name].append(values)
    layout.seal.digest = digest.hexdigest()
    profiles = joined(parts)
    parts.clear()
    columns = file.columns
    columns |= {name: np.concatenate(chunks.pop(name)) for name in list(chunks)}
    for name in _OFTEN_CONSTANT:
        if not np.ptp(columns[name]):
            columns[name] = np.broadcast_to(columns[name][0], layout.traces)  # which takes no memory
    columns["samples"] = np.broadcast_to(np.int32(layout.samples), layout.traces)
    columns["dead"] = np.isin(columns["trid"], DEAD)
    columns["auxiliary"] = np.isin(columns["trid"], overrides.auxiliary)
    columns["non-finite"] = ~profiles.is_finite
    columns["zero"] = profiles.is_zero
    columns["sound"] = ~(columns["dead"] | columns["auxiliary"] | columns["non-finite"] | columns["zero"])
    columns["unselected"] = np.zeros(layout.traces, bool)
    for condition in overrides.select:
        columns["unselected"] |= ~condition.holds(columns[str(condition)])
    columns["live"] = columns["sound"] & ~columns["unselected"]
    if layout.holds_integers and np.any(np.abs(columns["trwf"][columns["live"]]) > LARGEST_WEIGHT_EXPONENT):
        file.problems.append(
            "its weighting factors (bytes 169-70) are too large to be true. Ignore them with --header trwf=0."
        )
    if layout.blocks is None:
        _check_counts(file)
    return profiles


def _weights(layout: Layout, exponents: Numbers) -> PerTrace:
    """An integer sample counts in units of 2^-N."""
    counts = layout.holds_integers & (np.abs(exponents) <= LARGEST_WEIGHT_EXPONENT)
    return np.exp2(np.where(counts, -exponents, 0)).astype(np.float32)


def _check_counts(file: OpenedFile) -> None:
    columns = file.columns
    layout = file.layout
    refuse_joined_files(layout, columns["ns"])
    must_be_uniform = layout.is_su or file.is_damaged
    # A header whose count and interval both differ from the first trace's and the file's is no header.
    odd_count = ~np.isin(columns["ns"], (0, columns["ns"][0], layout.samples))
    garbled = odd_count & ~np.isin(columns["dt"], (0, columns["dt"][0], file.header.word(3217, "H"))) & columns["live"]
    if garbled.any() and not must_be_uniform:
        file.problems.append(
            f"{garbled.sum()} trace headers (the first is trace {garbled.argmax() + 1}) are garbled, "
            "so their geometry cannot be trusted. Export the file again, or mark those traces dead."
        )
        for name in ("ns", "dt", "delrt", "sstat", "gstat", "tstat", "laga", "lagb", "trid"):
            columns[name][garbled] = 0
    counts = np.unique(columns["ns"][columns["live"]])
    if len(counts[counts > 0]) > 1 and must_be_uniform:
        raise varying_lengths(layout.path)
    if wrong := [count for count in counts if count not in (0, layout.samples)]:
        file.warnings.append(f"trace headers claim {wrong[0]} samples, but its size fits {layout.samples}.")
