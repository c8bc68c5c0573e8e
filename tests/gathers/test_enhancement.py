import dataclasses
from types import SimpleNamespace

import numpy as np
import pytest
import segyio

import jaxcrs
from jaxcrs.stacking.earlier import check_same_survey
from jaxcrs.survey.geometry.binning import BinningOptions, bin_survey
from jaxcrs.synthetic.scoring import on_events, signal_to_noise
from tests.support import OPTIONS, SMALL_MODEL
from tests.survey.files import geometry, write


@pytest.mark.slow
def test_gathers_gain_and_keep_their_amplitude_trend(land):
    survey, model, result = land
    offset = np.abs(survey.offset)
    trend = (1.3 - 0.8 * offset / 1500)[:, None]
    signal = model.traces(survey.source, survey.receiver, survey.times)
    noisy = survey.with_samples(survey.traces() + (trend - 1) * signal)
    enhanced = jaxcrs.enhance(noisy, result).traces()
    assert signal_to_noise(enhanced, trend * signal) > signal_to_noise(noisy.traces(), trend * signal) + 18.5
    times = model.traveltimes(survey.source, survey.receiver)[:1]
    lines = [np.polyfit(offset, on_events(data, survey.times, times)[0], 1) for data in (enhanced, trend * signal)]
    np.testing.assert_allclose(*lines, rtol=0.1)


def test_order_and_headers_are_kept(small, small_result, tmp_path):
    order = np.random.default_rng(0).permutation(len(small))
    words = {name: values[order] for name, values in geometry(small).items()} | {
        "at_201": order,
        "trid": 1 + (order == 7),
    }
    survey = jaxcrs.read(write(tmp_path / "in.sgy", small.traces(order), order="<", **words))
    jaxcrs.enhance(survey, small_result, out=tmp_path / "out.sgy")
    with segyio.open(tmp_path / "out.sgy", ignore_geometry=True) as file:
        for byte, name in ((21, "cdp"), (29, "trid"), (73, "sx"), (37, "offset")):
            np.testing.assert_array_equal(file.attributes(byte)[:], words[name])
        data, kept = file.trace.raw[:], [dict(header) for header in file.header]
    with segyio.open(tmp_path / "in.sgy", ignore_geometry=True, endian="little") as file:
        assert [dict(header) for header in file.header] == kept
    assert signal_to_noise(data, SMALL_MODEL.traces(survey.source, survey.receiver, survey.times)) > 14.5
    np.testing.assert_array_equal(data[order == 7], small.traces(7))
    for out, message in (("out.sgy", "--overwrite"), ("in.sgy", "input"), ("no/out.sgy", "does not exist")):
        with pytest.raises(jaxcrs.JaxcrsError, match=message):
            jaxcrs.enhance(survey, small_result, out=tmp_path / out, overwrite=out == "in.sgy")


def test_nothing_is_drawn_beyond_the_results_times(small):
    enhanced = jaxcrs.enhance(small, jaxcrs.stack(small, **OPTIONS, times=(0, 0.36))).traces()
    near = np.abs(small.offset) < 200
    assert enhanced[near, 60:90].max() > 0.9
    assert not enhanced[near, 110:].any()


def test_gaps_are_filled_at_regular_offsets(small):
    data = small.traces()
    data[19 * 12 : 21 * 12] = 0
    gapped = small.with_samples(data)
    filled = jaxcrs.enhance(gapped, jaxcrs.stack(gapped, **OPTIONS), regular_offsets=100)
    offsets = (filled.receiver - filled.source)[:, 0].reshape(40, -1)
    np.testing.assert_allclose(offsets, np.broadcast_to(np.arange(-600, 601, 100), offsets.shape))
    gap = np.isin(filled.cdp, (20, 21))
    assert (
        signal_to_noise(
            filled.traces()[gap], SMALL_MODEL.traces(filled.source[gap], filled.receiver[gap], filled.times)
        )
        > 13.5
    )


def test_a_few_shots_of_a_crooked_line_are_of_that_line(shared):
    line, shots = (jaxcrs.read(sorted(shared.glob(f"field/forge-{name}"))) for name in ("301.sgy", "as-delivered/*"))
    whole, part = (bin_survey(survey, BinningOptions()) for survey in (line, shots))

    def check(stacked, survey, binning, north=0):
        locations = dataclasses.replace(stacked.locations, y=stacked.locations.y + north)
        result = SimpleNamespace(locations=locations, settings={"bin_size": stacked.spacing})
        check_same_survey(
            result, SimpleNamespace(survey=survey, binning=binning, selected=(slice(None),), is_line=True)
        )

    check(whole, shots, part)
    with pytest.raises(jaxcrs.JaxcrsError, match="is from another line"):
        check(whole, shots, part, north=500)
    with pytest.raises(jaxcrs.JaxcrsError, match="shorter stretch"):
        check(part, line, whole)
