"""The one exception that bad input raises."""

import difflib
from collections.abc import Iterable


class JaxcrsError(ValueError):
    """A mistake that the user can put right. `cause` says what is wrong, and `cure` what to do about it."""

    def __init__(self, cause: str, cure: str = "") -> None:
        super().__init__(cause, cure)
        self.cause = cause
        self.cure = cure

    def __str__(self) -> str:
        return f"{self.cause} {self.cure}".strip()


def unknown(what: str, name: object, known: Iterable[str]) -> JaxcrsError:
    """The error for a name that is not among `known`, with the nearest one as a suggestion."""
    known = list(known)
    nearest = difflib.get_close_matches(str(name), known, n=1)
    cure = f"Did you mean {nearest[0]!r}?" if nearest else f"Choose from: {', '.join(known)}."
    return JaxcrsError(f"Unknown {what} {name!r}.", cure)


def listed(what: str, numbers: Iterable[float], most: int = 10) -> str:
    """Such as "records 3, 7 and 12"."""
    unique = sorted(set(numbers))
    rest = [f"{len(unique) - most} more"] if len(unique) > most else []
    *first, last = [f"{number:.12g}" for number in unique[:most]] + rest
    return f"{what}s {', '.join(first)} and {last}" if first else f"{what} {last}"
