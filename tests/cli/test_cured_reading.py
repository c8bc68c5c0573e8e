"""The cures of reading, of tables and of geometry give the right image."""

from functools import partial
from pathlib import Path

import numpy as np
import pytest

from tests.cli.curing import CDP, NO_PLACES, STACK, Cure, apply, cases, line, tables
from tests.field_faults import CHANNEL, OFFSET, ON_LAND, SHOT, SOURCE, assert_right, records, words
from tests.survey.files import patched, spliced, write, write_seg2

FOOT = 0.3048
WHOLE = {"sx": SOURCE, "gx": SOURCE + OFFSET, "scalco": 1}
IN_FEET = {name: values / FOOT for name, values in words().items() if name in ("sx", "gx", "offset")}
NOISE = np.random.default_rng(1).standard_normal((576, 240))
STATICS = np.random.default_rng(2).integers(-20, 21, 24)[SHOT]  # ms
RAMP = 2 * SHOT  # ms; it looks like a dip, so the traces cannot judge its sign
TRACE_BYTES = 240 + 4 * 240
BY_NUMBERS = "--header sx=0 --bin-size <12.5>"


def with_more(data, at=slice(None), own_code=1, **changes):
    """The line, and after it further traces with the headers of some of its own, but for these changes."""
    own = {name: np.broadcast_to(values, 576) for name, values in ({"trid": own_code, "inline": 1} | words()).items()}
    more = {name: np.broadcast_to(changes.get(name, values[at]), len(data)) for name, values in own.items()}
    return line(np.r_[records(), data], **{name: np.r_[own[name], more[name]] for name in own})


def other_line(**changes):
    return with_more(records(beds=(0.42, 0.68), seed=1), **changes)


def cut_short():
    path = Path(with_more(NOISE[:1], [0], fldr=200))
    return str(spliced(path, path.stat().st_size - 100, lost=100))


def damaged():
    return str(spliced(Path(with_more(NOISE[:9], slice(9), fldr=200)), 3600 + 576 * TRACE_BYTES + 500, lost=2))


def wrong_exact_interval():
    return str(patched(Path(line()), {3501: b"\2\0", 3273: ("d", 2000.0)}))


def surveyed(data=None, shots=range(24), stations=range(47), **changes):
    return f"{line(data, **NO_PLACES | changes)} {tables(shots, stations)}"


def needing_tables(**changes):
    tables()
    return line(**changes)


def file_by_file(**changes):
    """A file for each shot, whose name has its record number."""
    files = [write(Path(f"{101 + n}.sgy"), records()[n == SHOT], tracf=CHANNEL[:24] + 1, **changes) for n in range(24)]
    return " ".join([*map(str, files), tables()])


def seg2_records(data, **keywords):
    files = [write_seg2(Path(f"{101 + n}.sg2"), data[n == SHOT], **keywords) for n in range(24)]
    return " ".join([*map(str, files), tables()])


def seg2_cut_short():
    arguments = seg2_records(records())
    spliced(last := Path("124.sg2"), last.stat().st_size - 100, lost=100)
    return arguments


def two_rates(is_true):
    """The second half of the line says 2 ms."""
    later = records()[288:]
    later = np.fft.irfft(np.fft.rfft(later), 480) * 2 if is_true else later
    halves = [{name: np.broadcast_to(v, 576)[at] for name, v in words().items()} for at in (SHOT < 12, SHOT >= 12)]
    return f"{line(records()[:288], **halves[0])} {line(later, 'b.sgy', dt=2000, binary={3217: 2000}, **halves[1])}"


def delayed(delay, **changes):
    """Each record begins so many ms after its shot."""
    return line(records(late=-delay / 1e3), **changes)


def late_by(static, **changes):
    return line(records(late=static / 1e3), **changes)


def as_section(result):
    """Of the traces of `section`: the events are where they were, and the traces 12.5 m apart."""
    samples = np.rint(np.array(ON_LAND) / 0.004).astype(int)
    assert len(result.stack) == 70 and np.median(result.stack[:, samples], axis=0).min() > 0.85
    np.testing.assert_allclose(np.diff(result.locations.x), 12.5, atol=0.01)


def section(true_offset=0.0, **changes):
    return str(write(Path("a.sgy"), records(np.full(70, true_offset)), **changes))


NUMBERS = np.arange(70) + 1
PLACES = {"sx": 1000 + 125 * NUMBERS, "gx": 1000 + 125 * NUMBERS, "scalco": -10}
LEFT_OVER = {"sx": 125 * NUMBERS, "gx": 125 * NUMBERS + 3000, "scalco": -10, "offset": 300, "cdp": NUMBERS}
TABLES = "--shots <shots.csv> --stations <stations.csv>"
STEPS = 8 * (SHOT % 2)  # ms

SAMPLES = {
    "IEEE labelled IBM": Cure(partial(line, label=1), "labelled IBM", "--sample-format 5"),
    "IBM labelled IEEE": Cure(partial(line, code=1, label=5), "labelled IEEE", "--sample-format 1"),
    "an unsupported format": Cure(partial(line, label=4), "sample format 4", "--sample-format <5>"),
    "no valid format": Cure(partial(line, label=99), "sample format", "--sample-format <5>"),
    "wild weights": Cure(
        lambda: line(1e4 * records(), code=2, trwf=900), "weighting factors", "--header trwf=0", assert_right
    ),
    "cut short": Cure(cut_short, "Copy it again", "--allow-truncated"),
    "bytes lost": Cure(damaged, "Copy it again", "--allow-truncated"),
    "SEG-2 cut short": Cure(seg2_cut_short, "keep its first", "--allow-truncated", assert_right),
    "components": Cure(
        partial(with_more, NOISE, own_code=12, trid=14), "several components", "--component vertical"
    ),
    "an absent component": Cure(partial(line, trid=12), "No live trace is of", drop="--component radial"),
    "codes that are no components": Cure(
        partial(line, trid=np.resize([12, 14], 576)), "several components", "--header trid=0"
    ),
    "codes that say depth": Cure(partial(line, trid=25), "not seismic traces in time", "--header trid=0"),
    "a maker's auxiliary traces": Cure(
        lambda: with_more(NOISE[:24], CHANNEL == 5, trid=101), "maker's own", "--select trid!=101"
    ),
}  # fmt: skip


TIMING = {
    "two intervals in a file": Cure(partial(line, dt=2000), "different sample intervals", "--dt <0.004>"),
    "no interval": Cure(partial(line, dt=0, binary={3217: 0}), "no sample interval", "--dt <0.004>"),
    "a wrong exact interval": Cure(wrong_exact_interval, "exact sample interval", "--dt <0.004>"),
    "no interval in SEG-2": Cure(
        lambda: seg2_records(records(), SAMPLE_INTERVAL=0), "as its sample interval", "--dt <0.004>"
    ),
    "a false second rate": Cure(
        partial(two_rates, False), "intervals differ", "--header dt=0 --dt <0.004>", interrupts=True
    ),
    "a true second rate": Cure(partial(two_rates, True), "would stretch", check=assert_right, drop="--dt 0.004"),
    "junk delays": Cure(
        partial(line, delrt=np.random.default_rng(3).integers(0, 30000, 576)), "Recording delays", "--header delrt=0"
    ),
    "a false leap of the delay": Cure(
        partial(line, delrt=9000 * (SHOT > 20)), "Recording delays", "--header delrt=0", interrupts=True
    ),
    "a delay that ends the record": Cure(partial(line, delrt=-2000), "too short to stack", "--header delrt=0"),
    "a SEG-2 delay in ms": Cure(
        lambda: seg2_records(records(late=-0.04), DELAY=40), "its DELAY", "--header delrt=0 --time-zero ?",
        assert_right, interrupts=True, stays=True,
    ),
    "a SEG-2 delay that is ignored": Cure(
        lambda: seg2_records(records(), DELAY=40), "its DELAY", "--header delrt=0", interrupts=True,
    ),
    "a time scalar that counts": Cure(
        partial(delayed, 40, delrt=400, sctrh=-10), "no time scalar", "--header sctrh=215", assert_right,
        interrupts=True,
    ),
    "a time scalar that is junk": Cure(
        partial(delayed, 5 * STEPS, delrt=5 * STEPS, sctrh=-10), "delays are divided", "--header sctrh=0", assert_right,
        interrupts=True,
    ),
    "a late trigger": Cure(partial(late_by, 60), "leave the shot at", "--time-zero ?", assert_right),
    "an early trigger": Cure(
        partial(late_by, -30), "leave the shot at", "--time-zero ?", assert_right,
    ),
    "statics": Cure(
        partial(late_by, STATICS, sstat=-STATICS), "not marked as applied", "--header-statics", assert_right
    ),
    "statics of the other sign": Cure(
        partial(late_by, STATICS, sstat=STATICS), "not marked as applied", "--header-statics", assert_right
    ),
    "statics of a doubtful sign": Cure(
        lambda: late_by(RAMP, sstat=RAMP) + " --header-statics", "cannot tell", "--header sstat=?", assert_right,
        stays=True,
    ),
    "doubtful statics that were applied": Cure(partial(line, sstat=RAMP), "cannot tell", drop="--header-statics"),
}  # fmt: skip

DEGREES = {"counit": 3, "offset": 0}
CENTIMETRES = {"scalco": 1, "offset": 100 * OFFSET}
UNPLACED = SHOT % 3 > 0
LENGTHS = {
    "metres called degrees": Cure(partial(line, **DEGREES), "are in degrees", "--units m"),
    "feet called degrees": Cure(partial(line, **IN_FEET | DEGREES), "are in degrees", "--units ft"),
    "true degrees": Cure(
        partial(line, sx=SOURCE, gx=SOURCE + OFFSET, scalco=-10000, counit=3, cdp=CDP), "are in degrees", BY_NUMBERS
    ),
    "centimetres": Cure(partial(line, **CENTIMETRES), "too long for any wave", "--scalar -100"),
    "a false scalar": Cure(partial(line, **WHOLE | {"scalco": -2}), "contradict the offsets", "--scalar 1"),
    "false offsets": Cure(partial(line, offset=OFFSET * 1.7 + 40), "contradict the offsets", "--header offset=0"),
    "false coordinates": Cure(partial(line, gx=100 * SOURCE + 700, cdp=CDP), "contradict the offsets", BY_NUMBERS),
    "a stray, left out": Cure(
        lambda: with_more(NOISE[:1], [0], sx=2e9, offset=0, fldr=7), "stray coordinate", "--select <fldr!=7>"
    ),
    "a stray, by numbers": Cure(
        partial(line, sx=np.r_[2e9, 100 * SOURCE[1:]], cdp=CDP), "stray coordinate", BY_NUMBERS
    ),
    "few positions, left out": Cure(
        lambda: with_more(np.r_[NOISE, NOISE[::-1] / 2], np.arange(1152) % 576, gx=0, fldr=7), "have a position",
        "--select gx!=0",
    ),
    "few positions, by numbers": Cure(
        partial(line, gx=words()["gx"] * ~UNPLACED, cdp=CDP), "have a position", BY_NUMBERS
    ),
    "a wrong scalar on all lengths": Cure(
        partial(line, scalco=-10000, offset=0), "The first arrivals travel at", "--scalar <-100>", interrupts=True
    ),
}  # fmt: skip

GEOMETRY = {
    "no coordinates": Cure(partial(line, sx=0, gx=0, cdp=CDP), "distance between CDPs", "--bin-size <12.5>"),
    "no geometry": Cure(partial(needing_tables, **NO_PLACES), "have no geometry", TABLES),
    "coordinates at other bytes": Cure(
        partial(line, **NO_PLACES, at_225=words()["sx"], at_201=words()["gx"]), "have no geometry",
        "--header sx=<225> --header gx=<201>",
    ),
    "offsets at another byte": Cure(
        lambda: line(**NO_PLACES, cdp=CDP, at_201=OFFSET) + " --bin-size 12.5", "Every offset is zero",
        "--header offset=<201>",
    ),
    "gathers with no offsets": Cure(partial(needing_tables, **NO_PLACES, cdp=CDP), "Every offset is zero", TABLES),
    "no receivers": Cure(
        partial(needing_tables, gx=0, sy=3e4 * np.sin(SHOT / 3)), "no receiver positions", TABLES, assert_right
    ),
    "positions that count from each shot": Cure(
        partial(needing_tables, sx=0, gx=100 * OFFSET), "geometry seems to be missing", TABLES, interrupts=True
    ),
    "channels as CDPs": Cure(
        lambda: needing_tables(sx=0, gx=0, cdp=CHANNEL + 1) + " --bin-size 12.5", "geometry seems to be missing",
        TABLES, interrupts=True,
    ),
    "two numbered lines": Cure(
        partial(other_line, inline=2, fldr=SHOT + 201), "headers name", "--select inline=1", interrupts=True
    ),
    "a word that is no line number": Cure(
        partial(line, inline=1 + SHOT % 2), "headers name", "--header inline=0", was_wrong=False
    ),
    "two lines with no numbers": Cure(
        partial(other_line, fldr=SHOT + 201), "covered twice", "--select <fldr=101:124>", interrupts=True
    ),
    "a line with scattered midpoints": Cure(
        partial(line, sy=9000 * (SHOT % 2), offset=0), "--geometry 2d", "--geometry 2d", assert_right, was_wrong=False
    ),
    "a bearing for a line": Cure(line, "This is a 2D line", "--bin-size <12.5>", drop="--bin-size 12.5,25"),
    "bins that are too small": Cure(line, "would have", "--bin-size <12.5>", drop="--bin-size 0.0001"),
    "a profile with no positions": Cure(section, "one profile", "--bin-size <12.5>", as_section, stays=True),
    "pings that share a fix": Cure(
        partial(section, sx=50 * (NUMBERS // 4 + 1), gx=50 * (NUMBERS // 4 + 1), cdp=NUMBERS // 4 + 1),
        "Every offset is zero", "--header sx=0 --header cdp=0 --bin-size <12.5>", as_section,
    ),
    "a section with numbers alone": Cure(
        partial(section, cdp=NUMBERS, offset=300), "distance between CDPs", "--bin-size <12.5> --header offset=0",
        as_section,
    ),
    "a section with stations left over": Cure(
        partial(section, **LEFT_OVER), "If they are a stacked", "--header offset=0 --header sx=0 --bin-size <12.5>",
        as_section,
    ),
    "a section of one true offset": Cure(
        partial(section, 300.0, **LEFT_OVER, binary={3229: 4}), "taken as a stacked section", "--header offset=37",
        as_section, f"{STACK} --v-min 1990 --v-max 2010 --image plain",
    ),
    "a section of one true offset, adaptively": Cure(
        partial(section, 300.0, **LEFT_OVER, binary={3229: 4}), "taken as a stacked section", "--header offset=37",
        as_section, f"{STACK} --v-min 1990 --v-max 2010", fault="the adaptive image of one offset loses over half",
    ),
}  # fmt: skip

SURVEYED = {
    "one table": Cure(partial(needing_tables, **NO_PLACES), "two tables", TABLES, drop="--shots shots.csv"),
    "tables in metres": Cure(partial(surveyed, binary={3255: 2}), "header says feet", "--units m"),
    "one record number in all files": Cure(partial(file_by_file, fldr=101), "The files repeat", "--header fldr=0"),
    "a table that goes by names": Cure(partial(file_by_file, fldr=7), "--header fldr=0", "--header fldr=0"),
    "record numbers at another byte": Cure(
        partial(surveyed, fldr=101, at_201=SHOT + 101), "The files repeat", "--header fldr=<201>"
    ),
    "channels that begin anew": Cure(partial(surveyed, tracf=CHANNEL % 12 + 1), "The files repeat", "--header tracf=0"),
    "channels from 3": Cure(
        partial(surveyed, stations=range(49), tracf=CHANNEL + 3), "No record has a seismic channel", "--header tracf=0"
    ),
    "channels from 101": Cure(partial(surveyed, tracf=CHANNEL + 101), "no row for station", "--header tracf=0"),
    "a test shot": Cure(
        lambda: f"{with_more(NOISE[:24], SHOT == 0, fldr=99)} {tables()}", "no row for record", "--select fldr!=99"
    ),
    "a channel that was not laid": Cure(
        lambda: f"{with_more(NOISE[:24], CHANNEL == 0, tracf=25)} {tables()}", "no row for station",
        "--select tracf!=25",
    ),
}  # fmt: skip

CURES = SAMPLES | TIMING | LENGTHS | GEOMETRY | SURVEYED


@pytest.mark.slow
@pytest.mark.parametrize("cure", cases(CURES))
def test_a_cure_of_reading_gives_the_right_image(cure, tmp_path, monkeypatch):
    apply(cure, tmp_path, monkeypatch)
