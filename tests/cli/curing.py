"""A trouble, the cure that its message names, and the image that the cure must give."""

import re
from collections.abc import Callable
from contextlib import nullcontext
from functools import cache
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
import pytest

import jaxcrs
from jaxcrs.cli.terminal import TerminalProgress
from tests.field_faults import CHANNEL, OFFSET, SHOT, assert_right, records, survey_of, words
from tests.support import FLAGS, OPTIONS, invoke
from tests.survey.files import write

STACK = " ".join(["stack", *FLAGS])
CDP = 2 * SHOT + CHANNEL + 1
NO_PLACES = {"sx": 0, "gx": 0, "offset": 0}


def line(data=None, name="a.sgy", **changes):
    """Writes the rolling spread with these header words changed, and returns the name of its file."""
    return str(write(Path(name), records() if data is None else data, **words() | changes))


@cache
def _clean_stack():
    return jaxcrs.stack(survey_of(records().astype(np.float32)), **OPTIONS)


def is_clean(result):
    """The stack of the line with no trouble."""
    assert_right(result)
    np.testing.assert_allclose(np.diff(result.locations.x), 12.5, atol=0.01)
    np.testing.assert_allclose(result.stack, _clean_stack().stack, atol=0.01)


def tables(shots=range(24), stations=range(47), unit=1):
    """Writes the spread's geometry, and returns the options that give it."""
    rows = [f"{101 + shot},{(1000 + 25 * shot) / unit},{201 + shot}" for shot in shots]
    Path("shots.csv").write_text("\n".join(["record,x,first station", *rows]))
    rows = [f"{201 + station},{(1000 + OFFSET[0] + 25 * station) / unit}" for station in stations]
    Path("stations.csv").write_text("\n".join(["station,x", *rows]))
    return "--shots shots.csv --stations stations.csv"


class Cure(NamedTuple):
    """One row of a table.

    Attributes:
        trouble: Writes the input into the working folder, and returns the arguments that name it.
        says: A part of the message.
        add: The options of the cure, which the message must spell just so. A value in <brackets> is left to the
            user, and ? stands for the number that the message gives.
        check: Asserts that a result is the truth.
        command: With the options of both runs.
        drop: The options of the first run alone. If nothing is added, the cure is to leave them out.
        was_wrong: Without the cure there is no image, or one that fails the check. If not, the cure only confirms.
        interrupts: Press Ctrl-C at the warning, since the wrong image has a shape of its own, and is slow to compile.
        stays: The message may come again, since it describes the input.
        fault: What the product still does wrong here, so that the row must fail.
    """

    trouble: Callable[[], str]
    says: str
    add: str = ""
    check: Callable = is_clean
    command: str = STACK
    drop: str = ""
    was_wrong: bool = True
    interrupts: bool = False
    stays: bool = False
    fault: str = ""

    @property
    def options(self):
        return options_in(self.add or self.drop)


def cases(cures):
    return [
        pytest.param(cure, id=name, marks=pytest.mark.xfail(bool(cure.fault), reason=cure.fault, strict=True))
        for name, cure in cures.items()
    ]


def options_in(text):
    """Each word of --header counts as an option of its own."""
    return set(re.findall(r"(?<![\w-])--(?:header [a-z]+(?==)|[a-z][a-z0-9-]*)", text))


def _as_advised(cure, message):
    assert cure.options <= options_in(message), message
    typed = []
    for option in re.findall(r"--\S+(?: (?!--)\S+)?", cure.add):
        spelt = re.escape(option.split("<")[0].strip()).replace(r"\?", r"-?\d+(?:\.\d+)?(?:e-\d+)?")
        found = re.search(spelt + ("" if "<" in option else r"(?![\w-])"), message)
        assert found, f"{option} is not in: {message}"
        typed += (re.sub("[<>]", "", option) if "<" in option else found[0]).split()
    return typed


def _passes(check, folder):
    try:
        check(jaxcrs.load(folder))
    except (AssertionError, ValueError):  # a wrong image may not even reach the events' times
        return False
    return True


def without_pictures(monkeypatch):
    """They take longer than the stacks."""
    monkeypatch.setattr("jaxcrs.store.painter.painter_waiting", nullcontext)
    monkeypatch.setattr("jaxcrs.stacking.result.painted", lambda folder, run, picture: not picture.touch())


def _interrupted_at(words):
    show = TerminalProgress.warn

    def warn(self, message):
        show(self, message)
        if words in message:
            raise KeyboardInterrupt

    return patch.object(TerminalProgress, "warn", warn)


def apply(cure, folder, monkeypatch):
    monkeypatch.chdir(folder)
    without_pictures(monkeypatch)
    arguments = [*cure.command.split(), *cure.trouble().split()]
    with _interrupted_at(cure.says) if cure.interrupts else nullcontext():
        before = invoke(*arguments, *cure.drop.split(), "--out", "before")
    message = next((text for text in before.output.splitlines() if cure.says in text), None)
    assert message, before.output
    after = invoke(*arguments, *_as_advised(cure, message), "--out", "after")
    assert after.exit_code == 0, after.output
    cure.check(jaxcrs.load("after"))
    assert cure.stays or cure.says not in after.output, after.output
    assert cure.was_wrong == bool(before.exit_code or not _passes(cure.check, "before")), before.output
