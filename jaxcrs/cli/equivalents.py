"""The single commands that `process` stands for."""

import shlex
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from jaxcrs.store.schema import Run

MOST_FILES = 3  # more, as with a file for each shot, would push the warnings off the screen


def _text(value: Any) -> str:
    if isinstance(value, list | tuple):
        return ",".join(":".join(map(_text, part)) if isinstance(part, list | tuple) else _text(part) for part in value)
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def _flags(values: Mapping[str, Any]) -> Iterator[str]:
    for name, value in values.items():
        flag = name.replace("_", "-")
        if isinstance(value, bool):
            yield f"--{flag}" if value else f"--no-{flag}"
        elif name in ("header", "select"):
            for word in [f"{key}={byte}" for key, byte in value.items()] if name == "header" else value:
                yield from (f"--{flag}", word)
        else:
            yield from (f"--{flag}", _text(value))


def single_commands(
    files: Sequence[Path], reading: Mapping[str, Any], sea_floor: Any, out: Path, run: Run
) -> list[str]:
    """For a POSIX shell. The run holds no paths, so those come as they were typed."""
    prepared = out / "prepared"
    stack = out / "stack"
    given = run["commands"]
    floor = {"sea_floor": table} if (table := prepared / "sea_floor.csv").exists() else {}
    commands = [
        [
            "prepare",
            *(files if len(files) <= MOST_FILES else ["FILE..."]),
            *_flags(given["prepare"] | reading | ({} if sea_floor is None else {"sea_floor": sea_floor})),
            "--out",
            prepared,
        ],
        ["stack", prepared / "prepared.sgy", *_flags(given["stack"] | floor), "--out", stack],
    ]
    if "velocities.csv" in run["files"]:
        commands.append(["migrate", stack, "--out", out / "migration"])
        commands.append(["velocities", stack, "--format", "csv", "--out", out / "velocities.csv"])
    lines = [shlex.join(["jaxcrs", *map(str, words)]) for words in commands]
    return lines + [f"# FILE... stands for your {len(files)} files"] * (len(files) > MOST_FILES)
