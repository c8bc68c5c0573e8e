"""Choosing traces by their header words, as they are stored."""

import numbers
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxcrs.errors import JaxcrsError
from jaxcrs.io.segy.headers import Moved, Word, any_word
from jaxcrs.signals.arrays import Mask, Numbers

Select = Mapping[str | int, Any] | str | Sequence[str]
Span = tuple[float, float]

LISTED = 10  # values in a message
_SPAN = re.compile(r"(?P<first>[-+]?\d+)?\s*:\s*(?P<last>[-+]?\d+)?|(?P<low>[-+]?\d+)(?:\s*-\s*(?P<high>\d+))?")
_FORM = "Give WORD=VALUES or WORD!=VALUES, with whole numbers or ranges of them, such as trid=1 or fldr=10:20,25."


class Condition(NamedTuple):
    """On one word. It holds where the value lies in some span that is `kept`, if any is, and in none `dropped`."""

    name: str
    word: Word
    kept: tuple[Span, ...] = ()
    dropped: tuple[Span, ...] = ()

    def holds(self, values: Numbers) -> Mask:
        return (_within(values, self.kept) | (not self.kept)) & ~_within(values, self.dropped)

    def __str__(self) -> str:
        sides = {"=": self.kept, "!=": self.dropped}
        return " ".join(f"{self.name}{sign}{','.join(map(_written, some))}" for sign, some in sides.items() if some)


def conditions_of(select: Select | None, moved: Moved) -> tuple[Condition, ...]:
    """One for each word, however often it is named."""
    conditions: dict[Word, Condition] = {}
    for given, values in _pairs(select or {}):
        name = given.removesuffix("!").strip()
        side = "dropped" if given.endswith("!") else "kept"
        try:
            spans = tuple(_spans(values))
        except (TypeError, ValueError):
            spans = ()
        if not spans:
            raise JaxcrsError(f"--select {given}={values} has no values that can be used.", _FORM)
        word = any_word(name, moved)
        condition = conditions.get(word, Condition(name, word))
        conditions[word] = condition._replace(**{side: getattr(condition, side) + spans})
    return tuple(conditions.values())


def nothing_selected(conditions: Sequence[Condition], values: Sequence[Numbers]) -> JaxcrsError:
    """`values` are those of each condition's word, on the traces that would be live without it."""
    found = []
    for condition, own in zip(conditions, map(np.unique, values), strict=True):
        listed = ", ".join(map(str, own)) if len(own) <= LISTED else f"from {own[0]} to {own[-1]}"
        found.append(f"{condition.name} is {listed}")
    return JaxcrsError(
        f"--select {' '.join(map(str, conditions))} leaves no live trace. On those, {', and '.join(found)}.",
        "Choose among these values, which are as the headers store them.",
    )


def _pairs(select: Select) -> Iterable[tuple[str, Any]]:
    if isinstance(select, Mapping):
        return [(str(name).strip(), values) for name, values in select.items()]
    texts = select if isinstance(select, list | tuple) else [select]
    if wrong := [text for text in texts if not isinstance(text, str) or "=" not in text]:
        raise JaxcrsError(f"--select is {wrong[0]!r}.", _FORM)
    return [(name.strip(), values) for name, _, values in (str(text).partition("=") for text in texts)]


def _spans(values: Any) -> Iterable[Span]:
    if isinstance(values, str):
        yield from map(_span, values.split(","))
    elif isinstance(values, range) and values and values.step == 1:
        yield values[0], values[-1]
    elif isinstance(values, Iterable) and not isinstance(values, Mapping):
        for part in values:
            yield from _spans(part)
    elif isinstance(values, numbers.Real) and not isinstance(values, bool) and float(values).is_integer():
        yield float(values), float(values)
    else:
        raise TypeError


def _span(text: str) -> Span:
    match = _SPAN.fullmatch(text.strip())
    if not match or not any(match.groups()):
        raise ValueError
    first = float(match["first"] or match["low"] or "-inf")
    last = float(match["last"] or match["high"] or match["low"] or "inf")
    if first > last:
        raise ValueError
    return first, last


def _written(span: Span) -> str:
    first, last = (f"{end:.0f}" if np.isfinite(end) else "" for end in span)
    return first if first == last else f"{first}:{last}"


def _within(values: Numbers, spans: Sequence[Span]) -> Mask:
    inside = np.isin(values, [first for first, last in spans if first == last])
    for first, last in spans:
        if first < last:
            inside |= (values >= first) & (values <= last)
    return inside
