"""The one exception that bad input raises."""

import difflib
from collections.abc import Iterable


class JaxcrsError(ValueError):
    """A mistake that the user can put right. The message names the cause and the cure."""


def unknown(what: str, name: object, known: Iterable[str]) -> JaxcrsError:
    """The error for a name that is not among `known`, with the nearest one as a suggestion."""
    known = list(known)
    nearest = difflib.get_close_matches(str(name), known, n=1)
    cure = f"Did you mean {nearest[0]!r}?" if nearest else f"Choose from: {', '.join(known)}."
    return JaxcrsError(f"Unknown {what} {name!r}. {cure}")
