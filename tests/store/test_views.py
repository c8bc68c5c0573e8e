"""What `plot` shows of a result."""

import numpy as np
import pytest

import jaxcrs
from jaxcrs.plotting.panels import grey_limit, of_files
from tests.support import invoke, ricker


def test_a_section_a_window_and_a_clip_are_drawn_as_asked(small_result):
    (image,) = small_result.plot(section="stack", times=(0.2, 0.4), cdps=(11, 30), clip=90).axes[0].images
    live = (small_result.times > 0.199) & (small_result.times < 0.401)
    part = small_result.stack[np.isin(small_result.locations.cdp, range(11, 31))][:, live]
    np.testing.assert_array_equal(image.get_array(), part.T)
    assert image.get_clim()[1] == pytest.approx(np.percentile(np.abs(part), 90))


def test_a_sea_floor_does_not_set_the_grey_scale():
    beds = np.random.default_rng(0).standard_normal((50, 400))
    assert grey_limit(beds + 200 * ricker(np.full(50, 0.2))) < 1.8 * grey_limit(beds)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--section stak", "stack"),
        ("--times 5,6", "Choose from 0 to 0.636"),
        ("--inlines 1,2", "--cdps"),
        ("--clip 0.5", "such as 98"),
    ],
)
def test_a_view_that_cannot_be_drawn_says_why(small_folder, tmp_path, flags, words):
    done = invoke("plot", small_folder, "--out", tmp_path / "a.png", *flags.split())
    assert done.exit_code == 2 and words in done.stderr and not list(tmp_path.iterdir())


def test_every_section_can_be_drawn_alone(small_folder):
    result = jaxcrs.load(small_folder)
    for name in result.names:
        assert result.plot(section=name).axes[0].images[0].get_array().shape == result.stack.T.shape


@pytest.mark.parametrize(
    ("names", "title"),
    [
        (["a.sgy", "b.sgy", "c.sgy", "d.sgy"], "a.sgy, b.sgy, c.sgy, d.sgy"),
        ([f"{shot}_1511555540_30100_63700.sgy" for shot in range(82)], "0_1511555540_30100_63700.sgy and 81 more"),
        (["x" * 200], "x" * 47 + "..."),
        ([], ""),
    ],
)
def test_a_title_has_room_for_the_names_of_its_files(names, title):
    assert of_files(names) == title
