"""Options from a TOML file."""

import codecs
import tomllib
from pathlib import Path
from typing import Any

from jaxcrs.cli.option import Option
from jaxcrs.errors import JaxcrsError, unknown

_EXPECTED: dict[Any, tuple[tuple[type, ...], str]] = {
    bool: ((bool,), "true or false"),
    int: ((int,), "a whole number, without quotes"),
    float: ((int, float), "a number, without quotes"),
    Path: ((str,), "a path in quotes"),
    list[Path]: ((str, list), "a path in quotes, or a list of them"),
}


def _text(path: Path) -> str:
    try:
        raw = path.read_bytes()
        # Windows editors save with a byte-order mark, and PowerShell in UTF-16.
        text = raw.decode("utf-16" if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig")
    except OSError as error:
        raise JaxcrsError(
            f"Cannot read the config {path}: {error.strerror}.", "Give the path of a TOML file."
        ) from error
    except UnicodeDecodeError as error:
        raise JaxcrsError(
            f"The config {path} is not UTF-8 text (at byte {error.start}).", "Save it as UTF-8."
        ) from error
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_config(path: Path, options: dict[str, Option]) -> dict[str, Any]:
    """Keys are the flags, without their leading dashes; "_" may stand for "-"."""
    try:
        content = tomllib.loads(_text(path))
    except tomllib.TOMLDecodeError as error:
        raise JaxcrsError(
            f"The config {path} is not valid TOML: {error}.",
            "Write one `key = value` a line, with text in quotes, "
            "a decimal point in numbers, and Windows paths in single quotes.",
        ) from error
    values = {}
    for key, value in content.items():
        name = key.replace("-", "_")
        if name not in options or name == "config":
            if isinstance(value, dict):
                raise JaxcrsError(
                    f"The config {path} has a table, [{key}].", "Remove that line: keys stand at the top level."
                )
            spelling = "_" if "_" in key else "-"
            raise unknown(
                f"key in {path}:", key, (known.replace("_", spelling) for known in options if known != "config")
            )
        types, wanted = _EXPECTED.get(options[name].type, ((str, int, float, list, dict), options[name].metavar))
        paths = (value or [None] if isinstance(value, list) else [value]) if options[name].type == list[Path] else []
        if type(value) not in types or name in values or not all(isinstance(one, str) for one in paths):
            cause = "is given twice" if name in values else f"is {value!r}"
            raise JaxcrsError(f"In {path}, {key} {cause}.", f"Give it once, as {wanted}.")
        value = Path(str(value)).expanduser() if options[name].type is Path else value
        values[name] = [Path(str(one)).expanduser() for one in paths] or value
    return values
