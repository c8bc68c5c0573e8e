"""Where the traces lie in a file, and how their bytes are ordered."""

import os
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
from jaxtyping import UInt8

from jaxcrs.io.recorders.seg2_blocks import TraceBlocks

TEXT_BYTES = 3200
FILE_HEADER_BYTES = 3600
TRACE_HEADER_BYTES = 240
MAX_SAMPLES = 65535
IBM, IEEE = 1, 5
SAMPLE_TYPES = {
    IBM: "u4", 2: "i4", 3: "i2", IEEE: "f4", 6: "f8", 7: "i3", 8: "i1",
    9: "i8", 10: "u4", 11: "u2", 12: "u8", 15: "u3", 16: "u1",
}  # fmt: skip


class Stamp(NamedTuple):
    """What the file system says of a file. Its `history` also changes with a new link or owner."""

    size: int
    modified: int
    history: tuple[int, int]

    @staticmethod
    def of(status: os.stat_result) -> "Stamp":
        return Stamp(status.st_size, status.st_mtime_ns, (status.st_ino, status.st_ctime_ns))


@dataclass
class Seal:
    """How a file was when it was opened. `digest` is the SHA-256 of its traces, once all have been read."""

    stamp: Stamp | None = None
    digest: str = ""


@dataclass(frozen=True)
class Layout:
    """The traces lie from byte `start` to byte `end`.

    Attributes:
        order: Of the headers' bytes, ">" or "<", once any swapped pairs have been put back.
        samples_reversed: The samples have the other byte order than the headers.
        pairs_swapped: The two bytes of every 16 bits have changed places, as revision 2 allows.
        headers: Trace headers to be read in place of the file's own.
        blocks: Where the samples of a SEG-2 file truly lie. All else then describes the SEG-Y that it is read as.
    """

    path: Path
    is_su: bool
    order: str
    start: int
    samples: int
    sample_format: int
    end: int
    samples_reversed: bool = False
    pairs_swapped: bool = False
    headers: UInt8[np.ndarray, "trace byte"] | None = field(default=None, compare=False, repr=False)
    blocks: TraceBlocks | None = field(default=None, compare=False, repr=False)
    seal: Seal = field(default_factory=Seal, compare=False, repr=False)

    def __post_init__(self) -> None:
        with suppress(OSError):  # reading will report it
            self.seal.stamp = self.seal.stamp or Stamp.of(self.path.stat())

    @property
    def sample_bytes(self) -> int:
        return int(SAMPLE_TYPES[self.sample_format][1])

    @property
    def sample_order(self) -> str:
        return {">": "<", "<": ">"}[self.order] if self.samples_reversed else self.order

    @property
    def holds_integers(self) -> bool:
        return self.sample_format != IBM and SAMPLE_TYPES[self.sample_format][0] != "f"

    @property
    def trace_bytes(self) -> int:
        return TRACE_HEADER_BYTES + self.samples * self.sample_bytes

    @property
    def traces(self) -> int:
        return (self.end - self.start) // self.trace_bytes

    @property
    def leftover(self) -> int:
        """The bytes after the last whole trace."""
        return (self.end - self.start) % self.trace_bytes
