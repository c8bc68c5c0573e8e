"""One option of a command, and the forms in which its value is typed."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from jaxcrs.errors import JaxcrsError


def numbers(value: Any) -> list[float]:
    """From "1,2", or a list of numbers or of such strings."""
    parts = value if isinstance(value, list | tuple) else [value]
    return [float(piece) for part in parts for piece in str(part).split(",")]


def pair(value: Any) -> tuple[float, float]:
    first, last = numbers(value.replace(":", ",") if isinstance(value, str) else value)
    return first, last


def radians(value: Any) -> float:
    return math.radians(float(value))


def number_or_text(value: Any) -> Any:
    try:
        return float(value)
    except (ValueError, TypeError):
        return value


def header_words(value: Any) -> dict[str, Any]:
    return (
        value
        if isinstance(value, dict)
        else dict(word.split("=") for word in ([value] if isinstance(value, str) else value))
    )


class Option(NamedTuple):
    """`convert` turns what was typed into what the library takes. `default` is only for the help."""

    name: str
    type: Any
    metavar: str
    help: str
    default: str
    convert: Callable[[Any], Any] | None = None

    @property
    def flag(self) -> str:
        return "--" + self.name.replace("_", "-")

    def converted(self, value: Any) -> Any:
        try:
            return self.convert(value) if self.convert else value
        except (ValueError, TypeError, AttributeError) as error:
            raise JaxcrsError(f"{self.flag} is {value!r}.", f"Give it as {self.metavar}. {self.help}") from error


def switch(name: str, help: str, default: str = "off") -> Option:
    return Option(name, bool, "", help, default)


Groups = dict[str, list[Option]]
