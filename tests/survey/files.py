"""A SEG-Y writer that shares no code with the product, and can write any dialect."""

import struct

import numpy as np

PLACES = {
    "tracl": (1, "i4"), "fldr": (9, "i4"), "tracf": (13, "i4"),
    "cdp": (21, "i4"), "trid": (29, "i2"), "offset": (37, "i4"), "gelev": (41, "i4"),
    "selev": (45, "i4"), "sdepth": (49, "i4"), "scalel": (69, "i2"), "scalco": (71, "i2"), "sx": (73, "i4"),
    "sy": (77, "i4"), "gx": (81, "i4"), "gy": (85, "i4"), "counit": (89, "i2"), "sstat": (99, "i2"),
    "gstat": (101, "i2"), "tstat": (103, "i2"), "laga": (105, "i2"), "delrt": (109, "i2"), "mute": (113, "i2"),
    "ns": (115, "u2"), "dt": (117, "u2"), "trwf": (169, "i2"), "d1": (181, "f4"), "inline": (189, "i4"),
    "crossline": (193, "i4"), "sctrh": (215, "i2"), "at_181": (181, "i4"),
    "sut": (95, "i2"), "gdel": (53, "i4"), "sdel": (57, "i4"), "corr": (125, "i2"), "slen": (131, "i2"),
    "at_201": (201, "i4"), "at_205": (205, "i2"), "at_225": (225, "i4"),
}  # fmt: skip
TYPES = {2: "i4", 3: "i2", 5: "f4", 6: "f8", 8: "i1", 9: "i8", 10: "u4", 11: "u2", 12: "u8", 16: "u1"}


def ibm(data):
    size = np.abs(data).astype(float)
    exponent = np.floor(np.log2(size + 1e-70) / 4) + 1
    words = (data < 0) * 2**31 + (exponent + 64) * 2**24 + np.floor(size / 16**exponent * 2**24)
    return np.where(size > 0, words, 0).astype("u4")


def write(path, data, *, order=">", su=False, code=5, label=None, text=b"C 1 plain", texts=0, binary=(), **words):
    """`binary` maps bytes of the binary header to 16-bit values."""
    headers = np.zeros((len(data), 240), np.uint8)
    for name, values in ({"ns": data.shape[1], "dt": 4000} | words).items():
        byte, kind = PLACES[name]
        column = np.broadcast_to(np.rint(values), len(data)).astype(order + kind)
        headers[:, byte - 1 : byte - 1 + column.itemsize] = column[:, None].view(np.uint8)
    samples = ibm(data).astype(order + "u4") if code == 1 else data.astype(order + TYPES[code])
    head = bytearray(text.ljust(3200, text[-1:]) + bytes(400) + b"more text".ljust(3200) * texts)
    for byte, value in ({3217: 4000, 3221: data.shape[1], 3225: label or code, 3505: texts} | dict(binary)).items():
        struct.pack_into(order + "H", head, byte - 1, value)
    path.write_bytes(
        (b"" if su else head) + np.hstack([headers, np.ascontiguousarray(samples).view(np.uint8)]).tobytes()
    )
    return path


def patched(path, words, order=">"):
    """`words` maps bytes of the file, counted from 1, to bytes or to a `struct` code and its value."""
    content = bytearray(path.read_bytes())
    for byte, word in words.items():
        packed = word if isinstance(word, bytes) else struct.pack(order + word[0], word[1])
        content[byte - 1 : byte - 1 + len(packed)] = packed
    path.write_bytes(content)
    return path


def spliced(path, place, lost=0, added=b""):
    content = path.read_bytes()
    path.write_bytes(content[:place] + added + content[place + lost :])
    return path


def geometry(survey):
    sx, gx = survey.source[:, 0], survey.receiver[:, 0]
    return {"sx": sx, "gx": gx, "offset": gx - sx, "cdp": np.rint((sx + gx) / 50) + 1}


def _strings(order, keywords):
    texts = [f"{name} {value}".encode() + b"\0" for name, value in keywords.items()]
    joined = b"".join(struct.pack(order + "H", len(text) + 2) + text for text in texts) + b"\0\0"
    return joined + bytes(-len(joined) % 4)


def write_seg2(path, data, *, order="<", code=4, shared=(), **keywords):
    """A keyword is one value, or a list with one for each trace. `shared` ones go into the file's descriptor."""
    text, blocks = _strings(order, dict(shared)), []
    for number, trace in enumerate(data):
        own = {name: value[number] if isinstance(value, list) else value for name, value in keywords.items()}
        strings = _strings(order, {"SAMPLE_INTERVAL": 0.004} | own)
        samples = trace.astype(order + {1: "i2", 2: "i4", 4: "f4", 5: "f8"}[code]).tobytes()
        fixed = struct.pack(order + "HHIIB", 0x4422, 32 + len(strings), len(samples), len(trace), code)
        blocks.append(fixed.ljust(32, b"\0") + strings + samples)
    starts = 32 + 4 * len(data) + len(text) + np.cumsum([0, *map(len, blocks[:-1])])
    head = struct.pack(order + "HHHHB", 0x3A55, 1, 4 * len(data), len(data), 1) + b"\0\0\1\n"
    path.write_bytes(head.ljust(32, b"\0") + starts.astype(order + "u4").tobytes() + text + b"".join(blocks))
    return path


def as_field_records(survey, folder):
    """A line as a SEG-2 file for each shot, with no positions; and the options that give its tables."""
    pegs, station = np.unique(survey.receiver[:, 0], return_inverse=True)
    heights = survey.receiver_elevation[np.unique(station, return_index=True)[1]]
    stations = [f"{101 + number},{x},{z}" for number, (x, z) in enumerate(zip(pegs, heights, strict=True))]
    shots, files = [], []
    for record, x in enumerate(np.unique(survey.source[:, 0]), 1001):
        own = np.flatnonzero(survey.source[:, 0] == x)
        first = station[own].min()
        words = {"SAMPLE_INTERVAL": survey.dt, "CHANNEL_NUMBER": (station[own] - first + 1).tolist()}
        files.append(write_seg2(folder / f"{record}.sg2", survey.traces(own), **words))
        shots.append(f"{record},{x},{survey.source_elevation[own[0]]},{101 + first}")
    (folder / "shots.csv").write_text("\n".join(["record,x,z,first station", *shots]))
    (folder / "stations.csv").write_text("\n".join(["station,x,z", *stations]))
    return files, {"shots": folder / "shots.csv", "stations": folder / "stations.csv"}
