"""What a run tells whoever is watching."""

import logging

_log = logging.getLogger("jaxcrs")


class Progress:
    """Subclass this to follow a run. As it stands, it reports to the "jaxcrs" logger."""

    def note(self, message: str) -> None:
        """A setting that was resolved, or a step that was taken."""
        _log.info("%s", message)

    def warn(self, message: str) -> None:
        """Something about the input that may affect the result."""
        _log.warning("%s", message)

    def advance(self, stage: str, fraction: float) -> None:
        """`fraction`, from 0 to 1, is how much of the whole run is done."""
        _log.debug("%s: %.0f%%", stage, 100 * fraction)


class Stage(Progress):
    """The part of a longer run that lies from `first` to `last` of its `total`."""

    def __init__(self, outer: Progress, first: float, last: float, total: float = 1.0, name: str | None = None) -> None:
        self.outer = outer
        self.first = first / total
        self.last = last / total
        self.name = name

    def note(self, message: str) -> None:
        self.outer.note(message)

    def warn(self, message: str) -> None:
        self.outer.warn(message)

    def advance(self, stage: str, fraction: float) -> None:
        self.outer.advance(self.name or stage, round(self.first + fraction * (self.last - self.first), 9))
