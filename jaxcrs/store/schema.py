"""What `run.json` holds, for each kind of folder. A record is checked against these whenever it is loaded."""

from collections.abc import Mapping
from typing import Any, Literal, NotRequired, TypedDict

Run = Mapping[str, Any]  # of any kind


class Input(TypedDict):
    """Which traces a run was made from."""

    fingerprint: str
    files: list[str]
    digests: list[str]  # of the files
    traces: int
    options: dict[str, Any]  # that the files were read with
    reading: dict[str, Any]  # those that a written copy needs
    stored_units: list[float] | None  # the metres and seconds in one unit of their headers


class Record(TypedDict):
    """What every run records."""

    format_version: int
    jaxcrs_version: str
    code: str  # a hash of the source
    kind: str
    settings: dict[str, Any]
    input: Input
    unit: float  # the metres in the input's unit of length
    signature: str  # a hash of all that determines the samples
    warnings: list[str]
    seconds: dict[str, float]
    files: list[str]


class SectionsRecord(Record):
    """In depth, the axis is in km, so that SEG-Y's interval word holds thousandths."""

    shape: list[int]
    domain: Literal["time", "depth"]
    samples: int
    dt: float
    t_first: float
    sections: list[str]


class Estimated(TypedDict):
    """How to read the estimates that a stack keeps as NumPy files."""

    first: dict[str, list[int]]  # where each begins on the grid
    selection: list[int]  # where the stacked bins begin
    found_bins: bool  # whether their size came from the data; giving that size may shift them slightly
    nodes: list[float]  # the first one's time, and their step
    classes: list[float]  # the longest half-offset of each
    axes: dict[str, Any]  # of the kind's coefficients
    offset_moments: list[list[float]]


class StackRecord(SectionsRecord):
    has_offsets: bool
    chosen_apertures: list[str]
    chosen_memory: bool
    dominant_period: float
    bandwidth: float
    record_start: float
    record_end: float
    longest_offset: float | None
    noise_level: float
    sea_floor: list[float] | None  # its least and greatest time
    working: Estimated


class MigrationRecord(SectionsRecord):
    offsets: list[float]  # of the traces of a gather; none after the stack


class TomographyRecord(SectionsRecord):
    lacks_datum: NotRequired[bool]  # an earlier release did not record it
    misfit: list[float]
    agreement: list[float]


class StaticsRecord(Record):
    semblance: list[float]
    applied: bool


class PreparedRecord(Record):
    steps: dict[str, str]


class ProcessRecord(Record):
    commands: dict[str, dict[str, Any]]
    chose_datum: bool
    parts: dict[str, str]  # their signatures


BESIDE_STACKS = {
    "migration": (MigrationRecord, "Migration"),
    "tomography": (TomographyRecord, "Tomogram"),
    "statics": (StaticsRecord, "Statics"),
    "prepared": (PreparedRecord, "Prepared"),
    "process": (ProcessRecord, "Processed"),
}


def schema_of(run: Run) -> tuple[type, str]:
    """Its type, and the name of the class that opens its folder. Any other kind is a kind of stack."""
    return BESIDE_STACKS.get(run["kind"], (StackRecord, "Result"))
