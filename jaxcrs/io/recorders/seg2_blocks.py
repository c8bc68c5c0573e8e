"""Where the traces of a SEG-2 file lie, and their samples (Pullan, 1990, Geophysics 55, 1260-1271).

A file descriptor points at each trace's descriptor, which its samples follow. Both kinds hold keywords as text.
"""

import struct
from dataclasses import dataclass
from io import FileIO
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxcrs.errors import JaxcrsError

ORDERS = {b"\x55\x3a": "<", b"\x3a\x55": ">"}
TRACE_MARK = 0x4422
FIXED_BYTES = 32  # of a descriptor, before its pointers or keywords
PACKED = 3  # a format code
LONGEST_FILE_TEXT = 2**20  # bytes
# By format code: the stored type, the bytes of a sample, and a name.
FORMATS = {
    1: ("i2", 2, "16-bit integers"), 2: ("i4", 4, "32-bit integers"), PACKED: ("u2", 2.5, "20-bit floats"),
    4: ("f4", 4, "32-bit IEEE floats"), 5: ("f8", 8, "64-bit IEEE floats"),
}  # fmt: skip

KEYWORDS = (
    "SAMPLE_INTERVAL", "DELAY", "DESCALING_FACTOR", "SOURCE_LOCATION", "RECEIVER_LOCATION", "UNITS", "CHANNEL_NUMBER",
    "SHOT_SEQUENCE_NUMBER", "RAW_RECORD", "TRACE_TYPE", "REGISTRATION_DIRECTION",
)  # fmt: skip
SUMMIT_MARK = "UNIT_UNIQUE_ID"  # only DMT's newer Summit recorders write it

Keywords = dict[str, str]


class Descriptor(NamedTuple):
    """One trace's. It begins at byte `start`, and its samples at `first`."""

    start: int
    first: int
    samples: int
    code: int
    keywords: Keywords

    @property
    def end(self) -> int:
        return self.first + int(self.samples * FORMATS[self.code][1])


@dataclass(frozen=True, eq=False)
class TraceBlocks:
    """The samples of a file. `factors` are the traces' descaling factors."""

    order: str
    code: int
    samples: int
    firsts: Int[np.ndarray, " trace"]
    factors: Float[np.ndarray, " trace"]

    @property
    def description(self) -> str:
        return f"{'big' if self.order == '>' else 'little'}-endian SEG-2 of {FORMATS[self.code][2]}"

    @np.errstate(all="ignore")  # a trace that overflows is left out later
    def read(self, file: FileIO, indices: Int[np.ndarray, " trace"]) -> Float[np.ndarray, "trace sample"]:
        kind, size, _ = FORMATS[self.code]
        stored = np.empty((len(indices), int(self.samples * size)), np.uint8)
        for row, first in zip(stored, self.firsts[indices].tolist(), strict=True):
            file.seek(first)
            if file.readinto(row.data) != len(row):
                raise EOFError
        values = stored.view(self.order + kind)
        values = _unpacked(values, self.samples) if self.code == PACKED else values
        return (values * self.factors[indices, None]).astype(np.float32)


def _unpacked(words: Int[np.ndarray, "trace word"], samples: int) -> Float[np.ndarray, "trace sample"]:
    """Of five words, the first holds four exponents of two, and the rest their mantissas in ones' complement."""
    groups = words.reshape(len(words), samples // 4, 5).astype(np.int64)
    exponents = groups[..., :1] >> np.arange(0, 16, 4) & 15
    mantissas = groups[..., 1:]
    return ((mantissas - 0xFFFF * (mantissas >> 15)) * 2.0**exponents).reshape(len(words), samples)


def bytes_at(file: BinaryIO, place: int, count: int) -> bytes:
    file.seek(place)
    return file.read(count)


def is_seg2(head: bytes) -> bool:
    """An SU file may begin with the same mark, as a trace number, but has no room for pointers after it."""
    return head[:2] in ORDERS and head[2:4] != b"\0\0" and not head[2:8].isalnum()


def _keywords(text: bytes, order: str, terminator: bytes) -> Keywords:
    """Each string begins with the distance to the next."""
    found = {}
    place = 0
    while place + 2 < len(text) and (length := struct.unpack_from(order + "H", text, place)[0]) > 2:
        if place + length > len(text) + 2:
            break
        string = text[place + 2 : place + length].partition(terminator)[0].partition(b"\0")[0]
        name, *value = string.decode("latin-1").split(maxsplit=1) or [""]
        name = name.upper()
        if name in KEYWORDS and value:
            found[name] = value[0].strip()
        elif name == SUMMIT_MARK:
            found[SUMMIT_MARK] = ""
        place += length
    return found


def _descriptor(file: BinaryIO, start: int, order: str, terminator: bytes) -> Descriptor | None:
    fixed = bytes_at(file, start, FIXED_BYTES).ljust(FIXED_BYTES, b"\0")
    mark, length, _, samples, code = struct.unpack_from(order + "HHIIB", fixed)
    if mark != TRACE_MARK or length < FIXED_BYTES or code not in FORMATS or (code == PACKED and samples % 4):
        return None
    keywords = _keywords(file.read(length - FIXED_BYTES), order, terminator)
    return Descriptor(start, start + length, samples, code, keywords)


def _before_misplaced(traces: list[Descriptor], size: int) -> int:
    """How many traces come before the first that is misplaced.

    A wrong length in a descriptor would shift its samples: they overlap the next trace, or leave a lone gap.
    """
    order = np.argsort([trace.start for trace in traces], kind="stable")
    starts, firsts, ends = np.array([(trace.start, trace.first, trace.end) for trace in traces])[order].T
    gaps = np.r_[starts[1:], size] - ends
    lengths = firsts - starts
    is_short = lengths < np.median(lengths)
    is_wrong = (gaps < 0) | (is_short & (gaps > 0) & (np.median(gaps[:-1] if len(gaps) > 1 else gaps) == 0))
    return int(order[is_wrong].min(initial=len(traces)))


def descriptors(file: BinaryIO, path: Path, allow_truncated: bool) -> tuple[str, list[Descriptor], list[str]]:
    """The byte order; the traces before any damage, with the file's keywords among their own; and a warning of it."""
    size = path.stat().st_size
    head = bytes_at(file, 0, FIXED_BYTES).ljust(FIXED_BYTES, b"\0")
    order = ORDERS[head[:2]]
    room, count, ending = struct.unpack_from(order + "HHB", head, 4)
    terminator = head[9 : 9 + min(ending, 2)] or b"\0"
    text_start = FIXED_BYTES + room
    if not 0 < 4 * count <= room or size < text_start:
        raise JaxcrsError(f"{path} is SEG-2, but its list of traces is empty, truncated or damaged.", "Copy it again.")
    starts = np.frombuffer(bytes_at(file, FIXED_BYTES, 4 * count), order + "u4").tolist()
    traces = []
    claimed = text_start  # bytes
    for start in starts:
        trace = _descriptor(file, start, order, terminator) if start >= text_start else None
        if trace is None and traces and traces[-1].end <= size and start + FIXED_BYTES <= size:
            traces.pop()  # bytes may have been lost or gained within it
        # Traces that shared their bytes could make a small file vast.
        if trace is None or trace.end > size or (claimed := claimed + trace.end - start) > size:
            break
        traces.append(trace)
    intact = _before_misplaced(traces, size) if traces else 0
    notes = []
    if intact < count:
        damage = f"truncated or damaged from trace {intact + 1} of {count}."
        if not (allow_truncated and intact):
            keep = f", or keep its first {intact} traces with --allow-truncated" if intact else ""
            raise JaxcrsError(f"{path} is SEG-2, but {damage}", f"Copy it again{keep}.")
        notes.append(f"it is {damage} The first {intact} traces are kept.")
    elif _descriptor(file, end := max(trace.end for trace in traces), order, terminator):
        notes.append(f"it holds more traces than the {count} that its header lists. Only those are read.")
    elif bytes_at(file, end, FIXED_BYTES).strip(b"\0\x1a"):  # which may pad a file
        notes.append(f"{size - end} bytes follow its last trace. If they are no trailer, that trace is damaged.")
    text = bytes_at(file, text_start, min(min(trace.start for trace in traces) - text_start, LONGEST_FILE_TEXT))
    shared = _keywords(text, order, terminator)
    return order, [trace._replace(keywords=shared | trace.keywords) for trace in traces[:intact]], notes
