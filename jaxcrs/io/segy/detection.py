"""A file's layout, found from its content. The headers propose layouts, and the bytes decide among them.

segyio detects neither byte order nor SU, and opens no file whose headers disagree with its size.
"""

import re
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

import numpy as np

from jaxcrs.errors import JaxcrsError
from jaxcrs.io.recorders.seg2_blocks import bytes_at
from jaxcrs.io.segy.encoding import are_reversed
from jaxcrs.io.segy.file_header import PAIRS_SWAPPED, FileHeader
from jaxcrs.io.segy.layout import (
    FILE_HEADER_BYTES,
    IEEE,
    MAX_SAMPLES,
    SAMPLE_TYPES,
    TEXT_BYTES,
    TRACE_HEADER_BYTES,
    Layout,
)

MAX_TEXT_HEADERS = 1000


def detect(path: Path, sample_format: int | None) -> tuple[Layout, FileHeader]:
    """The layout of a SEG-Y or SU file, and its file header. It may be truncated: see `Layout.leftover`."""
    if sample_format is not None and sample_format not in SAMPLE_TYPES:
        raise JaxcrsError(
            f"--sample-format {sample_format} is not one of {list(SAMPLE_TYPES)}.", "Give 1 for IBM, 5 for IEEE."
        )
    try:
        if not path.is_file():
            what = "is not a file" if path.exists() else "does not exist"
            raise JaxcrsError(f"{path} {what}.", "Give the path of a SEG-Y, SU or SEG-2 file.")
        with path.open("rb") as file:
            size = path.stat().st_size
            su = _as_su(file, path, size, sample_format or IEEE)
            segy = None if su and su.traces > 1 else _as_segy(file, path, size, sample_format)
    except OSError as error:
        raise JaxcrsError(f"Cannot read {path}: {error.strerror}.", "Check its permissions.") from error
    layout, header = segy or (su, FileHeader())
    if layout is None:
        raise JaxcrsError(
            f"{path} ({size} bytes) is neither SEG-Y nor SU nor SEG-2: it is empty, truncated within its headers, "
            "or has no valid sample format code.",
            "Copy it again; if it is whole SEG-Y, give the code with --sample-format.",
        )
    return layout, header


def _count_at(file: BinaryIO, start: int, order: str, pairs_swapped: bool = False) -> int:
    """The sample count of a trace header that begins at `start`."""
    raw = bytes_at(file, start + 114, 2)
    return int.from_bytes(raw, "big" if (order == ">") != pairs_swapped else "little") if len(raw) == 2 else 0


def _count_repeats(file: BinaryIO, layout: Layout) -> bool:
    """Whether the first few trace headers, at this layout's spacing, all give its sample count."""
    starts = range(layout.start, layout.end - TRACE_HEADER_BYTES, layout.trace_bytes)[:4]
    return all(_count_at(file, start, layout.order, layout.pairs_swapped) == layout.samples for start in starts)


def _is_confirmed(file: BinaryIO, layout: Layout) -> bool:
    return layout.traces > 1 and _count_repeats(file, layout)


def _as_su(file: BinaryIO, path: Path, size: int, sample_format: int) -> Layout | None:
    guesses = [Layout(path, True, order, 0, _count_at(file, 0, order), sample_format, size) for order in "<>"]
    fitting = [
        guess
        for guess in guesses
        if guess.samples and (guess.traces > 1 or guess.trace_bytes == size) and _count_repeats(file, guess)
    ]

    def oddness(layout: Layout) -> tuple[bool, float, bool]:
        """A count such as 1028 reads alike in both orders, but swapping makes the other words huge."""
        header = bytes_at(file, (layout.traces - 1) * layout.trace_bytes, 88)
        words = np.frombuffer(header, layout.order + "i4")[[0, 1, 2, 3, 4, 5, 6, 9, 18, 19, 20, 21]]
        return layout.leftover > 0, float(np.log1p(np.abs(words.astype(float))).sum()), are_reversed(layout)

    return min(fitting, key=oddness, default=None)


def _as_segy(file: BinaryIO, path: Path, size: int, sample_format: int | None) -> tuple[Layout, FileHeader] | None:
    if size < FILE_HEADER_BYTES:
        return None
    content = bytes_at(file, 0, FILE_HEADER_BYTES)
    if pairs_swapped := content[3296:3300] == PAIRS_SWAPPED:
        content = content[:TEXT_BYTES] + np.frombuffer(content[TEXT_BYTES:], np.uint16).byteswap().tobytes()
    either = [FileHeader(content, order) for order in "><"]
    marked = [header for header in either if 1 <= header.word(3225, "h") <= 16]
    guesses = [
        (layout, header)
        for header in marked or (either if sample_format else [])
        for layout in _proposed(file, path, size, header, sample_format, pairs_swapped)
    ]
    if marked and not guesses:
        cause = f"gives no sample count from 1 to {MAX_SAMPLES} (binary bytes 3221-2, trace bytes 115-6)"
        if size < FILE_HEADER_BYTES + TRACE_HEADER_BYTES:
            cause = "has a file header but no traces"
        raise JaxcrsError(f"{path} {cause}.", "Export it again.")
    if not guesses:
        return None

    def doubt(layout: Layout) -> tuple[int, bool, bool]:
        """Trace headers at the right spacing are the best evidence, the earlier the better; then the file's size."""
        first = layout.start if _is_confirmed(file, layout) else size
        return first, layout.leftover > 0, not _count_repeats(file, layout)

    layout, header = min(guesses, key=lambda guess: doubt(guess[0]))
    _refuse_extensions(file, layout, header)
    return layout, header


def _proposed(
    file: BinaryIO, path: Path, size: int, header: FileHeader, sample_format: int | None, pairs_swapped: bool
) -> list[Layout]:
    """Every layout that some header word speaks for, the likeliest first."""
    code = sample_format or header.word(3225, "h")
    if code not in SAMPLE_TYPES or (pairs_swapped and SAMPLE_TYPES[code][1] == "3"):
        name = " (fixed point with gain)" if code == 4 else " in swapped pairs of bytes" if pairs_swapped else ""
        raise JaxcrsError(
            f"{path} has sample format {code}{name}, which is not supported.",
            "Convert it to IEEE floats, or correct a wrong code with --sample-format.",
        )
    stated = header.word(3269, "i", since=2), header.word(3221, "H")
    return [
        _without_trailers(
            file, Layout(path, False, header.order, start, count, code, size, pairs_swapped=pairs_swapped), header
        )
        for start in _starts(file, size, header)
        for count in dict.fromkeys([*stated, _count_at(file, start, header.order, pairs_swapped)])
        if 0 < count <= MAX_SAMPLES and start < size
    ]


def _starts(file: BinaryIO, size: int, header: FileHeader) -> list[int]:
    """Where the first trace may begin."""
    stated = header.word(3521, "Q", since=2)
    starts = [stated] if FILE_HEADER_BYTES <= stated < size else []
    # Writers count extended text headers even in revision 0, where the word may also hold anything.
    texts = header.word(3505, "h")
    text_follows = _is_text(file, FILE_HEADER_BYTES)
    if texts == -1 and text_follows and not starts:
        texts = _count_text_headers(file)
    after_texts = FILE_HEADER_BYTES + TEXT_BYTES * texts
    if not 0 < texts <= MAX_TEXT_HEADERS or after_texts > size:
        return [*starts, FILE_HEADER_BYTES]
    if text_follows:
        return [*starts, after_texts]
    return [*starts, *[after_texts, FILE_HEADER_BYTES][:: 1 if header.revision else -1]]


def _without_trailers(file: BinaryIO, layout: Layout, header: FileHeader) -> Layout:
    """Revision 2 may end in blocks of 3200 bytes. Their number is -1 if it is unknown."""
    stated = header.word(3529, "i", since=2)
    traces = header.word(3513, "Q", since=2)
    ends = [layout.end - TEXT_BYTES * stated] if stated > 0 else []
    if stated == -1 and traces:
        ends = [layout.start + traces * layout.trace_bytes]
    elif stated == -1:
        blocks = range(layout.end - TEXT_BYTES, layout.start, -TEXT_BYTES)[:MAX_TEXT_HEADERS]
        ends = [end for end in reversed(blocks) if _is_text(file, end)]
    for end in ends:
        shorter = replace(layout, end=end)
        if layout.start < end <= layout.end and not shorter.leftover:
            is_trace = _count_at(file, end, layout.order, layout.pairs_swapped) == layout.samples
            if not is_trace and (layout.leftover or _is_text(file, end) or _is_confirmed(file, shorter)):
                return shorter
    return layout


def _refuse_extensions(file: BinaryIO, layout: Layout, header: FileHeader) -> None:
    if not header.header_extensions or _is_confirmed(file, layout):
        return
    extended = layout.trace_bytes + TRACE_HEADER_BYTES * header.header_extensions
    if layout.leftover or (layout.end - layout.start) % extended == 0:
        raise JaxcrsError(
            f"{layout.path} uses the trace header extensions of SEG-Y revision 2, which are not supported.",
            "Export it as revision 1.",
        )


def _is_text(file: BinaryIO, position: int) -> bool:
    """Whether text lies here, and not a trace header with its many zeros."""
    return 0 not in bytes_at(file, position, 8)


def _count_text_headers(file: BinaryIO) -> int:
    file.seek(FILE_HEADER_BYTES)
    for count in range(1, MAX_TEXT_HEADERS):
        block = file.read(TEXT_BYTES)
        if any(re.search(r"\(\(\s*seg\s*:\s*endtext\s*\)\)", block.decode(c), re.I) for c in ("latin-1", "cp037")):
            return count
    raise JaxcrsError(
        f"{file.name} announces a variable number of extended text headers, but none ends with ((SEG: EndText)).",
        "Write their number in bytes 3505-6.",
    )
