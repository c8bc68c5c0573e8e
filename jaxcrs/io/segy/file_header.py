"""The first 3600 bytes of a SEG-Y file. Words that its revision leaves unassigned read as zero."""

import re
import struct
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import segyio

from jaxcrs.io.segy.layout import FILE_HEADER_BYTES, IEEE, TEXT_BYTES
from jaxcrs.io.units import is_radar

PAIRS_SWAPPED = b"\2\1\4\3"  # the constant 0x01020304 at byte 3297, as such a file holds it
SIGNATURE = "Written by jaxcrs"
OTHER_ORDER, BY_CDP, STACKED, BY_SOURCE = -1, 2, 4, 5  # sorting codes
# Bytes 3501-2. Writers disagree on whether they are one word, and so on their order.
_REVISIONS = {b"\1\0": 1.0, b"\0\1": 1.0, b"\2\0": 2.0, b"\0\2": 2.0, b"\2\1": 2.1, b"\1\2": 2.1}


class Ensembles(NamedTuple):
    """The sorting code, the most traces that one of its gathers has, and the most that one CDP has."""

    sorting: int
    size: int
    fold: int


@dataclass(frozen=True)
class FileHeader:
    """`content` is all zeros for SU, which then claims nothing."""

    content: bytes = bytes(FILE_HEADER_BYTES)
    order: str = ">"

    def word(self, byte: int, code: str, since: float = 0) -> int:
        """The word at this byte, counted from 1, if the file is of the revision `since` or later."""
        if self.revision < since:
            return 0
        return struct.unpack_from(self.order + code, self.content, byte - 1)[0]

    @property
    def text(self) -> str:
        """As our own files have it, in EBCDIC."""
        return self.content[:TEXT_BYTES].decode("cp037")

    @property
    def revision(self) -> float:
        return _REVISIONS.get(self.content[3500:3502], 0.0)

    @property
    def in_feet(self) -> bool:
        return self.word(3255, "h") == 2

    @property
    def says_stacked(self) -> bool:
        """By the sorting code, or by the line with which our own sections begin."""
        return self.word(3229, "h") == STACKED or "Section: " in self.text[80:160]

    @property
    def is_ours(self) -> bool:
        return SIGNATURE in self.text[:80]

    @property
    def exact_interval(self) -> float:
        """Revision 2's interval, in microseconds; 0 if it is unset or junk.

        Our own files have it in revision 1 too. It holds there unless another program has changed the short word.
        """
        interval = self.word(3273, "d", since=0 if self.is_ours else 2)
        if not 1e-7 <= interval <= 1e7:
            return 0.0
        return interval if self.revision >= 2 or interval_word(interval / 1e6) == self.word(3217, "H") else 0.0

    @property
    def exact_start(self) -> float | None:
        """The time of the first sample, s, if we wrote this file."""
        found = re.search(r"First sample at (-?\d+\.?\d*(e-\d+)?) s\.", self.text)
        return float(found[1]) if found else None

    @property
    def raw_period(self) -> float | None:
        """The dominant period of the records that these were prepared from, s, if we wrote this file."""
        found = re.search(r"Raw dominant period (\d\.\d+) s\.", self.text)
        return float(found[1]) if found and self.is_ours and float(found[1]) else None

    @property
    def header_extensions(self) -> int:
        """Revision 2.1 halved this word, and gave its second half to the survey type."""
        return self.word(3507, "H", since=2) or (self.word(3507, "I") if self.revision == 2 else 0)


def period_lines(raw_period: float | None) -> list[str]:
    """For a text header."""
    return [] if raw_period is None else [f"Raw dominant period {raw_period:.9f} s."]


def per_second(step: float) -> float:
    """The units of the delay word: ms, or ns for radar. The interval word counts their thousandths."""
    return 1e9 if is_radar(step) else 1e3


def interval_word(step: float) -> int:
    """The nearest that 16 bits of microseconds come; for radar, picoseconds, as its programs have it."""
    return min(max(round(round(step * 1e3 * per_second(step), 6)), 1), 65535)


def composed(samples: int, step: float, in_feet: bool, ensembles: Ensembles, description: Sequence[str]) -> bytes:
    """Revision 1, since ObsPy recognises no later one."""
    interval = interval_word(step)
    lines = {1: SIGNATURE, 39: "SEG Y REV1", 40: "END TEXTUAL HEADER"}
    lines |= {2 + number: " ".join(line.split())[:76] for number, line in enumerate(description[:36])}
    text = segyio.tools.create_text_header(lines).encode("cp037", "replace")
    header = bytearray(text.ljust(FILE_HEADER_BYTES, b"\0"))
    words: dict[int, tuple[str, float]] = {
        3213: ("h", min(ensembles.size, 32767)), 3227: ("h", min(ensembles.fold, 32767)),
        3229: ("h", ensembles.sorting), 3217: ("H", interval), 3219: ("H", interval), 3221: ("H", samples),
        3223: ("H", samples), 3225: ("h", IEEE), 3255: ("h", 2 if in_feet else 1), 3501: ("B", 1),
        3503: ("h", 1),  # all traces have one length
    }  # fmt: skip
    if abs(step * 1e6 / interval - 1) > 1e-9:
        words[3273] = "d", step * 1e6  # where revision 2 has it
    for byte, (code, value) in words.items():
        struct.pack_into(">" + code, header, byte - 1, value)
    return bytes(header)
