"""Files that are known, but not read: what each is, and how to convert it."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from jaxcrs.errors import JaxcrsError

_RADAR = "Convert it to SEG-Y, with the export of {}, RGPR or ReflexW; then give the exact interval with --dt"
_SEG_D_CODES = {"0015", "0022", "0024", "0036", "0038", "0042", "0044", "0048", "0058", "0080"}


class Format(NamedTuple):
    name: str
    cure: str
    suffixes: tuple[str, ...]
    begins_so: Callable[[bytes], object] = lambda _: False


# A header record; or a source, receiver or relation record, in fixed columns.
_SPS_RECORD = re.compile(rb"(\xef\xbb\xbf)?\s*(H\d\d[ \d].*\n|[SRX](?=(?:[^\d\n]*\d){10})[^,;\t\n]{58,90}\n)")
SPS = Format(
    "SPS geometry",
    "Convert it to two tables, for --shots and --stations. Each R record gives a station (its point number), x, y and "
    "z. Each X record gives a record and its first station (the receiver of channel 1), and the S record of its point "
    "gives x, y, z, depth and uphole time. If the channels do not follow one run of stations, as in a 3D patch, load "
    "the SPS into the headers with another program",
    (".sps", ".rps", ".xps", ".s01", ".r01", ".x01"),
    _SPS_RECORD.match,
)


def _packed(name: str, tool: str, magic: bytes) -> Format:
    cure = f"Decompress it with `{tool}` to convert it to a plain file"
    return Format(f"compressed with {name}", cure, (), lambda head: head.startswith(magic))


def _is_seg_d(head: bytes) -> bool:
    """Behind a storage unit label, or with a file number and a format code in binary-coded decimal."""
    code = head[2:4].hex()
    has_code = code[:1] in ("0", "8", "9") and "0" + code[1:] in _SEG_D_CODES
    return bool(re.match(rb"[ \d]{4}SD\d\.\d", head) or (has_code and re.fullmatch(r"\d{4}|ffff", head[:2].hex())))


FORMATS = (
    _packed("gzip", "gunzip", b"\x1f\x8b\x08"),
    _packed("bzip2", "bunzip2", b"BZh"),
    _packed("xz", "unxz", b"\xfd7zXZ\0"),
    _packed("Zstandard", "unzstd", b"\x28\xb5\x2f\xfd"),
    _packed("compress", "uncompress", b"\x1f\x9d"),
    _packed("zip", "unzip", b"PK\3\4"),
    _packed("7-Zip", "7z x", b"7z\xbc\xaf\x27\x1c"),
    _packed("RAR", "unrar x", b"Rar!\x1a\x07"),
    Format("a tar archive", "Convert it to plain files with `tar -xf`", (), lambda head: head[257:262] == b"ustar"),
    Format(
        "SEG-D",
        "Convert it to SEG-Y or SU, with the recorder's software or Seismic Unix's `segdread`",
        (".segd", ".sgd", ".seg-d"),
        _is_seg_d,
    ),
    Format(
        "GSSI radar (DZT)",
        _RADAR.format("RADAN"),
        (".dzt",),
        lambda head: head[:1] == b"\xff" and head[6:8] in (b"\x08\0", b"\x10\0", b"\x20\0"),
    ),
    Format("Sensors & Software radar (DT1)", _RADAR.format("EKKO_Project"), (".dt1", ".hd")),
    Format("MALA radar (rd3 or rd7)", _RADAR.format("the maker's software"), (".rd3", ".rd7", ".rad")),
    Format(
        "miniSEED",
        "Convert it to SEG-Y with ObsPy, cut into one record for each shot",
        (".mseed", ".miniseed"),
        lambda head: re.match(rb"\d{6}[DRQM][ \0]", head),
    ),
    SPS,
)


def first_bytes(path: Path) -> bytes:
    """Enough to tell a format by; none of what is no file, or cannot be read."""
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return file.read(512)
    return b""


def refuse_foreign(path: Path, formats: Sequence[Format] = FORMATS) -> None:
    """For a file that could not be read. Its first bytes name it, or else its suffix: rd3 has no header at all."""
    head = first_bytes(path)
    found = [known for known in formats if known.begins_so(head)]
    found += [known for known in formats if head and path.suffix.lower() in known.suffixes]
    if found:
        raise JaxcrsError(f"{path} is {found[0].name}, which is not read.", f"{found[0].cure}.") from None
