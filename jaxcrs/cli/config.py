"""Options from a TOML file."""

import tomllib
from pathlib import Path
from typing import Any

import msgspec

from jaxcrs.errors import JaxcrsError, unknown
from jaxcrs.io.tables.text import decoded
from jaxcrs.options.forms import Form
from jaxcrs.options.option import Option

# By what the command line takes: the same in TOML, and the words for it.
_EXPECTED: dict[Any, tuple[Any, str]] = {
    bool: (bool, "true or false"),
    int: (int, "a whole number, without quotes"),
    float: (float, "a number, without quotes"),
    Path: (str, "a path in quotes"),
    list[Path]: (str | list[str], "a path in quotes, or a list of them"),
}


def _content(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(decoded(path.read_bytes()))
    except OSError as error:
        cause = f"Cannot read the config {path}: {error.strerror}."
        raise JaxcrsError(cause, "Give the path of a TOML file.") from error
    except UnicodeDecodeError as error:
        cause = f"The config {path} is not UTF-8 text (at byte {error.start})."
        raise JaxcrsError(cause, "Save it as UTF-8.") from error
    except tomllib.TOMLDecodeError as error:
        raise JaxcrsError(
            f"The config {path} is not valid TOML: {error}.",
            "Write one `key = value` a line, with text in quotes, a decimal point in numbers, and Windows paths in "
            "single quotes.",
        ) from error


def _typed(value: Any, form: Form, where: str) -> Any:
    wanted, words = _EXPECTED.get(form.typed, (str | float | list | dict, form.metavar))
    try:
        msgspec.convert(None if value == [] else value, wanted)
    except msgspec.ValidationError:
        raise JaxcrsError(f"{where} is {value!r}.", f"Give it as {words}.") from None
    if form.typed == list[Path]:
        return [Path(one).expanduser() for one in ([value] if isinstance(value, str) else value)]
    return Path(value).expanduser() if form.typed is Path else value


def read_config(path: Path, options: dict[str, Option]) -> dict[str, Any]:
    """Keys are the flags, without their leading dashes; "_" may stand for "-"."""
    known = [name for name in options if name != "config"]
    values = {}
    for key, value in _content(path).items():
        name = key.replace("-", "_")
        if name not in known and isinstance(value, dict):
            cause = f"The config {path} has a table, [{key}]."
            raise JaxcrsError(cause, "Remove that line: keys stand at the top level.")
        if name not in known:
            raise unknown(f"key in {path}:", key, (own.replace("_", "_" if "_" in key else "-") for own in known))
        if name in values:
            raise JaxcrsError(f"In {path}, {key} is given twice.", "Give it once.")
        values[name] = _typed(value, options[name].form, f"In {path}, {key}")
    return values
