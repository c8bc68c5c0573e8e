"""A survey's health: its edits, and the words for them."""

import hashlib
from dataclasses import replace
from typing import TypeVar

import numpy as np

from jaxcrs.signals.arrays import Indices, Mask
from jaxcrs.survey.editing.blows import reversed_blows
from jaxcrs.survey.editing.duplicates import repeats
from jaxcrs.survey.editing.edits import Edits
from jaxcrs.survey.editing.finding import find_edits
from jaxcrs.survey.editing.profiles import Profiles
from jaxcrs.survey.editing.records import FEWEST_TRACES, records_of
from jaxcrs.survey.recording import Recording, SurveyInput

LEAST_OSCILLATING = 0.1  # share of the traces; with less, they are no recording, but a model or a test pattern
NAMED = 8  # traces in a warning
_STRONG = "whose whole shot is that much stronger than the others"
_OPPOSITE = "whose shot has the opposite polarity to another at its place"
_REASONS = {
    "constant": "whose samples are all the same",
    "loud": "far louder than their neighbours",
    "repeated": "that repeat earlier ones in place and samples",
}


Edited = TypeVar("Edited", bound=SurveyInput)


def inspected(survey: Edited, profiles: Profiles, lengths: Indices, edit: bool) -> Edited:
    """The survey with its damage mended; or, without `edit`, only with a warning of any repeated traces."""
    if np.count_nonzero(profiles.oscillates & survey.live) <= LEAST_OSCILLATING * np.count_nonzero(survey.live):
        return survey
    places = [survey.source, survey.receiver] if survey.has_coordinates else [survey.cdp, survey.offset]
    is_placed = np.column_stack(places).any(axis=1)
    is_repeat, is_shot_again = repeats(np.column_stack([*places, survey.delay]), profiles, survey.live & is_placed)
    if not edit:
        note = f"Kept {_traces(survey, is_repeat, _REASONS['repeated'])}. They count twice."
        return replace(survey, warnings=(*survey.warnings, note)) if is_repeat.any() else survey
    edits = find_edits(survey, profiles, lengths, survey.live & ~is_repeat)
    edits = replace(edits, rejected=edits.rejected | {"repeated": is_repeat})
    if is_shot_again and survey.has_coordinates:
        edits = replace(edits, is_turned=_reversed(survey, edits))
    if not edits:
        return survey
    live = survey.live & ~edits.is_rejected
    digest = hashlib.sha256(survey.fingerprint.encode())
    for decided in (live, edits.bias, edits.spike_traces, edits.spike_samples, edits.gain[edits.gain < 1]):
        digest.update(decided.tobytes())
    digest.update(np.flatnonzero(edits.is_turned).tobytes())
    least, greatest = ((extreme - edits.bias) * edits.gain for extreme in (profiles.least, profiles.greatest))
    least, greatest = np.where(edits.is_turned, [-greatest, -least], [least, greatest])
    return replace(
        survey,
        live=live,
        amplitude_range=amplitude_range(least, greatest, live),
        fingerprint=digest.hexdigest(),
        warnings=(*survey.warnings, *_warnings(survey, edits)),
        _edits=edits,
    )


def _reversed(survey: Recording, edits: Edits) -> Mask:
    def read(indices: Indices) -> np.ndarray:
        data = survey._traces.read(indices)
        edits.apply(data, indices)
        return data

    is_turned = np.zeros(len(survey), bool)
    records = records_of(survey, np.flatnonzero(survey.live & ~edits.is_rejected), FEWEST_TRACES)
    for own in reversed_blows(read, records, survey.source, survey.receiver) if records else ():
        is_turned[own] = True
    return is_turned


def with_loud_traces(survey: Edited) -> Edited:
    """The survey with its loud traces live again, and its strong shots as recorded, for work that scales them."""
    edits = survey._edits
    if edits is None:
        return survey
    loud = edits.rejected["loud"]
    kept = replace(edits, rejected=edits.rejected | {"loud": np.zeros_like(loud)}, gain=np.ones_like(edits.gain))
    warnings = tuple(note for note in survey.warnings if _REASONS["loud"] not in note and _STRONG not in note)
    return replace(survey, live=survey.live | loud, warnings=warnings, _edits=kept)


def amplitude_range(least: np.ndarray, greatest: np.ndarray, live: np.ndarray) -> tuple[float, float]:
    return (float(least[live].min()), float(greatest[live].max())) if live.any() else (0.0, 0.0)


def _warnings(survey: Recording, edits: Edits) -> list[str]:
    done = [
        f"left out {_traces(survey, which, _REASONS[reason])}"
        for reason, which in edits.rejected.items()
        if which.any()
    ]
    if (is_scaled := edits.gain < 1).any():
        done.append(f"scaled down by up to {1 / edits.gain.min():.4g} times {_traces(survey, is_scaled, _STRONG)}")
    if edits.is_turned.any():
        done.append(f"turned {_traces(survey, edits.is_turned, _OPPOSITE)}")
    if count := len(edits.spike_traces):
        spikes = "a spike" if count == 1 else f"{count} samples of spikes"
        done.append(f"interpolated across {spikes} in {_traces(survey, np.bincount(edits.spike_traces) > 0)}")
    if edits.bias.any():
        largest = edits.bias[np.abs(edits.bias).argmax()]
        done.append(f"removed a bias of up to {largest:.3g} from {_traces(survey, edits.bias != 0)}")
    return [f"Edited: {deed}. Keep the input as it is with --no-edit." for deed in done]


def _traces(survey: Recording, is_meant: Mask, which: str = "") -> str:
    """How many, and the first few by their numbers in their files, counted from 1."""
    indices = np.flatnonzero(is_meant)
    named = ", ".join(survey._traces.name(index) for index in indices[:NAMED].tolist())
    more = f" and {len(indices) - NAMED} more" if len(indices) > NAMED else ""
    listed = "" if len(indices) == len(survey) else f" (trace{'s' * (len(indices) > 1)} {named}{more})"
    return f"{len(indices)} of {len(survey)} traces {which}".rstrip() + listed
