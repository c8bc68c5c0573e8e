"""From stored bytes to samples, and the signs that floats are not stored as their label says."""

import numpy as np
from jaxtyping import UInt32

from jaxcrs.io.segy.layout import IBM, IEEE, SAMPLE_TYPES, TRACE_HEADER_BYTES, Layout
from jaxcrs.io.segy.storage import RawTraces, read_raw
from jaxcrs.signals.arrays import Traces

# By sign and exponent byte. segyio's own conversion misreads mantissas that are not normalised.
_IBM_SCALES = np.outer([1, -1], 16.0 ** (np.arange(128) - 70)).ravel()
PROBED_TRACES = 32


def decode(layout: Layout, raw: RawTraces) -> Traces:
    body = raw[:, TRACE_HEADER_BYTES:]
    kind = SAMPLE_TYPES[layout.sample_format]
    if kind[1] == "3":
        triples = body.reshape(len(raw), layout.samples, 3)[..., :: 1 if layout.sample_order == ">" else -1]
        high = triples[..., 0].view(np.int8) if kind[0] == "i" else triples[..., 0]
        return high * np.float32(65536) + triples[..., 1] * np.float32(256) + triples[..., 2]
    words = body.view(layout.sample_order + kind)
    if layout.sample_format == IBM:
        words = (words & 0xFFFFFF) * _IBM_SCALES[words >> 24]
    with np.errstate(over="ignore", invalid="ignore"):
        return words.astype(np.float32)


def _probed_words(layout: Layout) -> UInt32[np.ndarray, " word"]:
    """The samples that are not zero, of a few traces from all over the file."""
    raw = read_raw(layout, np.arange(0, layout.traces, layout.traces // PROBED_TRACES + 1))
    words = raw[:, TRACE_HEADER_BYTES:].view(layout.sample_order + "u4").astype(np.uint32)
    return words[words << 1 != 0]


def are_reversed(layout: Layout) -> bool:
    """Whether IEEE samples have the other byte order.

    Neighbouring samples have like exponents. Reversed, the exponent is the mantissa's last byte, which is
    random, or zero if the samples were once integers.
    """
    if layout.sample_format != IEEE or len(words := _probed_words(layout)) < 32:
        return False

    def wildness(words: np.ndarray) -> float:
        exponents = (words >> 23 & 0xFF).astype(int)
        return float(np.abs(np.diff(exponents)).mean() + 100 * np.mean(exponents <= 1))

    return wildness(words) > 3 * wildness(words.byteswap()) + 20


def mislabelling(layout: Layout) -> list[str]:
    """A problem if IBM and IEEE have been confused.

    An IBM mantissa never starts with a zero digit. In IEEE, those bits are zero in one sample of about twelve.
    """
    if layout.sample_format not in (IBM, IEEE):
        return []
    words = np.sort(_probed_words(layout))
    words = words[words & 0xFFFFFF != 0 if layout.sample_format == IBM else np.diff(words, prepend=0) != 0]
    digits = np.bincount(words >> 20 & 0xF, minlength=16)
    if layout.sample_format == IBM and digits[0] > max(0.02 * len(words), 5):
        return [
            f"it is labelled IBM, but {digits[0] / len(words):.0%} of its mantissas are unnormalised, so the samples "
            "are probably IEEE. Give --sample-format 5, or --sample-format 1 for IBM."
        ]
    # IEEE values of a narrow range may miss a digit too, but not that one alone.
    if layout.sample_format == IEEE and digits.argmin() == 0 and digits[1:8].min() > 5 + 20 * digits[0]:
        return [
            "it is labelled IEEE, but its mantissas are normalised as IBM's are, so the samples are probably IBM. "
            "Give --sample-format 1, or --sample-format 5 for IEEE."
        ]
    return []
