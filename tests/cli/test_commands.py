import dataclasses
import json
import os
import pty
import subprocess

import numpy as np
import pytest
import typer

import jaxcrs
from jaxcrs.cli.commands import app
from jaxcrs.cli.config import read_config
from jaxcrs.cli.describing import binned
from jaxcrs.options.settings import HEADINGS
from jaxcrs.plotting import survey_figure
from jaxcrs.settings import OPTIONS
from tests.support import FLAGS, command, invoke, run
from tests.survey.files import as_field_records


def test_stack_prints_its_settings_and_logs_plain_lines(small_file, tmp_path):
    name = tmp_path / "[bold]$x_{$ é\x1b[31m.sgy"
    name.write_bytes(small_file.read_bytes())
    done = run("stack", name, "--out", tmp_path / "[red] out", *FLAGS, "--v-max", "0.2:2500,1:4000")
    assert done.returncode == 0, done.stderr
    assert "25 m  (default, from the data)" in done.stdout
    assert "0.2:2500,1:4000 m/s (time in s:value)" in done.stdout and done.stdout.count("time in s:value") == 1
    assert "[red] out" in done.stdout
    assert "100% done" in done.stderr
    assert "Warning" not in done.stderr
    assert "\x1b" not in done.stdout + done.stderr + invoke("info", name).output
    assert "[bold]$x_{$ é" in jaxcrs.load(tmp_path / "[red] out").plot().get_suptitle()


def test_a_terminal_gets_a_bar_with_the_time_remaining(small_file, tmp_path):
    ours, theirs = pty.openpty()
    arguments = command("stack", small_file, "--out", tmp_path, *FLAGS)
    with subprocess.Popen(arguments, stdout=theirs, stderr=theirs, env=os.environ | {"TERM": "xterm"}) as process:
        os.close(theirs)
        shown = b""
        with pytest.raises(OSError):  # how a terminal signals its end
            while True:
                shown += os.read(ours, 4096) or os.read(-1, 1)
    os.close(ours)
    assert process.returncode == 0
    assert "━" in shown.decode()
    assert "remaining" in shown.decode()


def test_a_closed_pipe_does_not_end_the_run(small_file, tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run(command("stack", small_file, "--out", tmp_path, *FLAGS), stdout=writer, stderr=writer)
    os.close(writer)
    assert done.returncode == 0
    assert jaxcrs.load(tmp_path).stack.any()


def test_info_as_json(small_file):
    facts = json.loads(invoke("info", small_file, "--json").stdout)
    assert [facts[key] for key in ("traces", "samples", "dt", "t_first", "warnings", "bin_size")] == [
        480,
        160,
        0.004,
        0,
        [],
        [25],
    ]
    assert facts["amplitude_range"][0] < 0 < 1 < facts["amplitude_range"][1]


def test_info_counts_the_files_and_draws_the_survey(small, tmp_path):
    hilly = dataclasses.replace(
        small, receiver_elevation=9 + small.receiver[:, 0] / 25, source_elevation=9 + 0 * small.delay
    )
    files, tables = as_field_records(hilly, tmp_path)
    flags = "--shots", tables["shots"], "--stations", tables["stations"]
    lines = [" ".join(line.split()) for line in invoke("info", *files, *flags).stdout.splitlines()]
    assert {"files 62", "records 62", "receiver elevation -2 to 59 m", "source elevation 9 to 9 m"} <= set(lines)
    survey = jaxcrs.read(files, **tables)
    plan, heights, fold, shot, _, spectrum = survey_figure(survey, binned(survey)[0]).axes
    np.testing.assert_array_equal(plan.lines[2].get_xdata(), np.unique(small.receiver[:, 0]))
    assert (heights.lines[1].get_ydata().max(), fold.dataLim.y1, shot.images[0].get_array().shape) == (
        59,
        12,
        (160, 12),
    )
    assert 15 < spectrum.lines[0].get_xdata()[spectrum.lines[0].get_ydata().argmax()] < 40
    assert invoke("info", *files, "--out", tmp_path / "no geometry.png").exit_code == 0
    assert "--overwrite" in invoke("info", *files, "--out", tmp_path / "no geometry.png").stderr


@pytest.mark.slow
def test_several_offsets_get_a_folder_each_and_all_are_checked_first(small_file, tmp_path):
    arguments = ["stack", small_file, "--out", tmp_path / "out", *FLAGS, "--offset-aperture", 500, "--half-offset"]
    assert invoke(*arguments, "100,900").exit_code == 2
    assert not (tmp_path / "out").exists()
    assert invoke(*arguments, "100", "--half-offset", "200").exit_code == 0
    assert [jaxcrs.load(folder).settings["half_offset"] for folder in sorted((tmp_path / "out").iterdir())] == [
        100,
        200,
    ]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("stack missing.sgy --v0 2000 --out out", "does not exist"),
        ("stack FILE --out out", "--v0 is missing"),
        ("stack FILE --v0 2000 --out out --bandpass 10", "LO,HI"),
        ("stack FILE --v0 2000 --out out --header offset", "NAME=BYTE"),
        ("stack FILE --v0 2000 --out out --gamma -1", "positive"),
        ("stack FILE --v0 2000 --out FILE", "is a file"),
        ("stack FILE --v0 2000 --out FILE/below --window 0.044", "Cannot write"),
        ("stack FILE --v0 2000 --out out --start-from nowhere", "does not exist"),
        ("stack FILE --v0 2000 --out out --config nowhere.toml", "Cannot read the config"),
        ("stack FILE --v0 2000 --out out --scheduler nonsense://", "tcp://HOST:PORT"),
        ("synth lnd --out a.sgy", "Did you mean 'land'"),
        ("synth land --out FILE", "--overwrite"),
        ("plot .", "run.json"),
        ("enhance FILE --out a.sgy", "--attributes is missing"),
        ("tomography nowhere --out out", "does not exist"),
    ],
)
def test_mistakes_exit_with_2_and_write_nothing(small_file, tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    done = invoke(*(word.replace("FILE", str(small_file)) for word in arguments.split()))
    assert done.exit_code == 2
    assert message in done.stderr
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_config_as_windows_saves_it_with_flags_on_top(small_file, tmp_path, encoding):
    text = "v0 = 1500 # é\r\nmidpoint-aperture = 100\r\nwindow = 0.044\r\nv_max = [[0, 3000], [1, 5000]]\r\n"
    text += f"smooth = false\r\nout = '{tmp_path / 'out'}'\r\n"
    (tmp_path / "a.toml").write_bytes(text.encode(encoding))
    assert invoke("stack", small_file, "--config", tmp_path / "a.toml", "--v0", 2000).exit_code == 0
    settings = jaxcrs.load(tmp_path / "out").settings
    assert [settings[name] for name in ("v0", "midpoint_aperture", "smooth", "v_max")] == [
        2000,
        100,
        False,
        [[0, 3000], [1, 5000]],
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("midpoint-aperature = 1", "Did you mean 'midpoint-aperture'"),
        ('v0 = "fast"', "a number"),
        ("smooth = 1", "true or false"),
        ("v0 = 1,5", "not valid TOML"),
        ("[stack]\nv0 = 1", "top level"),
        ("v-min = 1\nv_min = 2", "twice"),
    ],
)
def test_config_mistakes(tmp_path, text, message):
    (tmp_path / "a.toml").write_text(text)
    with pytest.raises(jaxcrs.JaxcrsError, match=message):
        read_config(tmp_path / "a.toml", OPTIONS)


def test_every_setting_is_an_option_and_every_option_states_its_default():
    flags = {parameter.name for parameter in typer.main.get_command(app).commands["stack"].params}
    assert set(jaxcrs.Settings.__dataclass_fields__) <= flags
    for name, subcommand in typer.main.get_command(app).commands.items():
        assert invoke(name, "--help").exit_code == 0
        for parameter in subcommand.params:
            assert (
                parameter.param_type_name == "argument"
                or "Default: " in parameter.help
                or "Required." in parameter.help
            )


def test_help_groups_the_options():
    text = invoke("stack", "--help").stdout
    assert text.index("Essentials:") < text.index("--v0") < text.index("Batch runs:") < text.index("--scheduler")
    assert all(f"\n{heading}:\n" in text for heading in set(HEADINGS) - {"Options", "Steps"})
