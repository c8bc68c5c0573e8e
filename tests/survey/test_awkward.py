"""Each awkward file gives the traces and bins of the clean one, and `info` says what was wrong."""

import json

import numpy as np
import pytest

import jaxcrs
from tests.support import invoke, ricker
from tests.survey.files import geometry, write

# By file: what `info` says, and the cure.
OUTCOMES = {
    "clean.sgy": (None, {}),
    "cdp-in-metres.sgy": (None, {}),
    "trace-weights.sgy": (None, {}),
    "trailer.sgy": (None, {}),
    "revision-2-1.sgy": (None, {}),
    "junk-revision.sgy": (None, {}),
    "constant-bias.sgy": ("removed a bias", {}),
    "bias-by-trace.sgy": ("removed a bias", {}),
    "stuck-trace.sgy": ("left out 1 of 252", {}),
    "spike.sgy": ("a spike", {}),
    "header-statics.sgy": ("--header-statics", {"header_statics": True}),
    "ibm-labelled-ieee.sgy": ("probably IBM", {"sample_format": 1}),
    "three-components.sgy": ("252 vertical (code 12), 252 crossline", {"component": "vertical"}),
    "centimetres.su": ("--scalar -100", {"scalar": -100}),
}


def info(*arguments):
    return invoke("info", *arguments)


@pytest.mark.parametrize("name", OUTCOMES)
def test_outcome(shared, name):
    path, (message, cure) = shared / "awkward" / name, OUTCOMES[name]
    warnings = json.loads(info(path, "--json").stdout)["warnings"]
    assert [message in warning for warning in warnings] == [True] * bool(message)
    flags = [f"--{key.replace('_', '-')}" + ("" if value is True else f"={value}") for key, value in cure.items()]
    facts = json.loads(info(path, "--json", *flags).stdout)
    assert (facts["bins"], facts["bin_size"], facts["fold_range"][1]) == ([21], [25], 12)
    notes = [
        "--header-statics adds the statics to the times, as the standard does, since neighbouring traces agree best so."
    ]
    assert not cure or facts["warnings"] == notes * ("header_statics" in cure)

    survey, dip = jaxcrs.read(path, **cure), np.radians(15)
    source, receiver = survey.source[survey.live, 0], survey.receiver[survey.live, 0]
    t0 = 0.5 + np.sin(dip) * (source + receiver - 2500) / 2000
    event = ricker(np.hypot(t0, (receiver - source) * np.cos(dip) / 2000), 200)
    noise = survey.traces()[survey.live] / (100 if "weights" in name else 1) - event
    assert noise.std() < 0.205 and np.abs(noise).max() < 1.1


def test_lost_bytes(shared):
    refusal = info(shared / "awkward" / "lost-bytes.sgy")
    assert refusal.exit_code == 2 and "trace 101" in refusal.stderr
    assert len(jaxcrs.read(shared / "awkward" / "lost-bytes.sgy", allow_truncated=True)) == 100


def test_info_shows_edits_components_and_statics(small, tmp_path):
    data = small.traces()
    data[5], data[9, 70] = 1, 1e5
    path = write(tmp_path / "a", data, order="<", trid=12, sstat=8, sdepth=15, **geometry(small))
    lines = [" ".join(line.split()) for line in info(path, "--header-statics").stdout.splitlines()]
    assert {
        "formats little-endian SEG-Y of 32-bit IEEE floats",
        "components vertical",
        "edited traces 1 constant, 1 despiked",
        "applied static range 0.008 to 0.008 s",
        "source depth range 15 to 15 m",
    } <= set(lines)
    kept = json.loads(info(path, "--json", "--no-edit").stdout)
    assert (kept["edited_traces"], kept["live_traces"], kept["amplitude_range"][1]) == ({}, 480, 1e5)
