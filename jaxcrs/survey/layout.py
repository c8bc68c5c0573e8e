"""Where the traces lie in a file, found from its content.

segyio detects neither byte order nor SU, and opens no file whose headers disagree with its size.
"""

import re
import struct
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from jaxcrs.errors import JaxcrsError

TEXT_BYTES, FILE_HEADER_BYTES, TRACE_HEADER_BYTES = 3200, 3600, 240
MAX_SAMPLES = 65535
MAX_TEXT_HEADERS = 1000
IBM, IEEE = 1, 5
SAMPLE_TYPES = {
    IBM: "u4", 2: "i4", 3: "i2", IEEE: "f4", 6: "f8", 7: "i3", 8: "i1",
    9: "i8", 10: "u4", 11: "u2", 12: "u8", 15: "u3", 16: "u1",
}  # fmt: skip


@dataclass(frozen=True)
class Layout:
    """`order` is ">" or "<"; `interval` is the binary header's, in s, or 0; `leftover` is in bytes."""

    path: Path
    is_su: bool
    order: str
    start: int
    samples: int
    sample_format: int
    size: int
    interval: float = 0.0
    in_feet: bool = False

    @property
    def trace_bytes(self) -> int:
        return TRACE_HEADER_BYTES + self.samples * int(SAMPLE_TYPES[self.sample_format][1])

    @property
    def traces(self) -> int:
        return (self.size - self.start) // self.trace_bytes

    @property
    def leftover(self) -> int:
        return (self.size - self.start) % self.trace_bytes


def detect(path: Path, sample_format: int | None) -> Layout:
    """The layout of a SEG-Y or SU file. It may be truncated: see `leftover`."""
    if sample_format is not None and sample_format not in SAMPLE_TYPES:
        raise JaxcrsError(f"--sample-format {sample_format} is not one of {list(SAMPLE_TYPES)}; 1 is IBM, 5 IEEE.")
    try:
        if not path.is_file():
            what = "is not a file" if path.exists() else "does not exist"
            raise JaxcrsError(f"{path} {what}. Give the path of a SEG-Y or SU file.")
        with path.open("rb") as file:
            size = path.stat().st_size
            su = _as_su(file, path, size, sample_format or IEEE)
            layout = su if su and su.traces > 1 else _as_segy(file, path, size, sample_format) or su
    except OSError as error:
        raise JaxcrsError(f"Cannot read {path}: {error.strerror}. Check its permissions.") from error
    if layout is None:
        raise JaxcrsError(
            f"{path} ({size} bytes) is neither SEG-Y nor SU: it is empty, truncated within its headers, or has no "
            "valid sample format code. Copy it again; if it is whole SEG-Y, give the code with --sample-format."
        )
    return layout


def _word(file: BinaryIO, position: int, code: str) -> int:
    file.seek(position)
    raw = file.read(struct.calcsize(code))
    return struct.unpack(code, raw)[0] if len(raw) == struct.calcsize(code) else 0


def _count_repeats(file: BinaryIO, layout: Layout) -> bool:
    """Whether the first few trace headers, at this layout's spacing, all give its sample count."""
    starts = range(layout.start, layout.size - TRACE_HEADER_BYTES, layout.trace_bytes)[:4]
    return all(_word(file, start + 114, layout.order + "H") == layout.samples for start in starts)


def _as_su(file: BinaryIO, path: Path, size: int, sample_format: int) -> Layout | None:
    guesses = [Layout(path, True, o, 0, _word(file, 114, o + "H"), sample_format, size) for o in "<>"]
    fitting = [
        g for g in guesses if g.samples and (g.traces > 1 or (g.traces and not g.leftover)) and _count_repeats(file, g)
    ]

    def disorder(layout: Layout) -> tuple[bool, float]:
        """A count such as 1028 reads alike in both orders, but swapped floats have wild exponents."""
        file.seek(0)
        raw = file.read(min(layout.traces, 64) * layout.trace_bytes)
        words = np.frombuffer(raw[: len(raw) // 4 * 4], layout.order + "u4")
        words = words[np.arange(len(words)) * 4 % layout.trace_bytes >= TRACE_HEADER_BYTES]
        exponents = (words[words != 0] >> 23 & 0xFF).astype(float)
        return layout.leftover > 0, float(np.abs(exponents - 127).mean()) if len(exponents) else 0.0

    return min(fitting, key=disorder, default=None)


def _as_segy(file: BinaryIO, path: Path, size: int, sample_format: int | None) -> Layout | None:
    if size < FILE_HEADER_BYTES:
        return None
    marked = [order for order in "><" if 1 <= _word(file, 3224, order + "h") <= 16]
    orders = marked or (list("><") if sample_format else [])
    guesses = [guess for order in orders for guess in _segy_guesses(file, path, size, order, sample_format)]
    if marked and not guesses:
        cause = "has a file header but no traces" if size < FILE_HEADER_BYTES + TRACE_HEADER_BYTES else ""
        cause = cause or f"gives no sample count from 1 to {MAX_SAMPLES} (binary bytes 3221-2, trace bytes 115-6)"
        raise JaxcrsError(f"{path} {cause}. Export it again.")
    # The file's size decides between headers that disagree.
    return min(guesses, key=lambda g: (g.leftover > 0, not _count_repeats(file, g)), default=None)


def _segy_guesses(file: BinaryIO, path: Path, size: int, order: str, sample_format: int | None) -> list[Layout]:
    def word(byte: int, code: str) -> int:
        return _word(file, byte - 1, order + code)

    code = sample_format or word(3225, "h")
    if code not in SAMPLE_TYPES:
        name = " (fixed point with gain)" if code == 4 else ""
        raise JaxcrsError(
            f"{path} has sample format {code}{name}, which is not supported. Convert it to IEEE floats, or "
            "correct a wrong code with --sample-format."
        )
    is_revision_2 = 2 in (word(3501, "B"), word(3502, "B"))
    if is_revision_2 and word(3507, "i"):
        raise JaxcrsError(
            f"{path} uses the trace header extensions of SEG-Y revision 2, which are not supported. "
            "Export it as revision 1."
        )
    texts = word(3505, "h")
    if texts == -1:
        texts = _count_text_headers(file, path)
    # Before revision 1 that word was unassigned, and may hold anything.
    starts = [FILE_HEADER_BYTES + TEXT_BYTES * n for n in dict.fromkeys([texts, 0]) if 0 <= n <= MAX_TEXT_HEADERS]
    if texts > 0 and starts[0] <= size and (word(3501, "H") or _is_text(file)):
        starts = starts[:1]
    return [
        Layout(path, False, order, start, count, code, size, word(3217, "H") * 1e-6, word(3255, "h") == 2)
        for start in starts
        for count in (word(3221, "H"), word(start + 115, "H"), word(3269, "i") if is_revision_2 else 0)
        if 0 < count <= MAX_SAMPLES and start < size
    ]


def _is_text(file: BinaryIO) -> bool:
    """Whether text, and not a trace header with its many zeros, follows the binary header."""
    file.seek(FILE_HEADER_BYTES)
    return 0 not in file.read(8)


def _count_text_headers(file: BinaryIO, path: Path) -> int:
    file.seek(FILE_HEADER_BYTES)
    for count in range(1, MAX_TEXT_HEADERS):
        block = file.read(TEXT_BYTES)
        if any(re.search(r"\(\(\s*seg\s*:\s*endtext\s*\)\)", block.decode(c), re.I) for c in ("latin-1", "cp037")):
            return count
    raise JaxcrsError(
        f"{path} announces a variable number of extended text headers, but none ends with ((SEG: EndText)). "
        "Write their number in bytes 3505-6."
    )
