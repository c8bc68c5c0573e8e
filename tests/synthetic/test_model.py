import numpy as np
import pytest
from scipy.integrate import solve_ivp

from jaxcrs.synthetic import Diffractor, Ellipsoid, Horizon, Medium, Model, preset


def test_times_in_a_gradient_are_those_of_a_traced_ray():
    medium = Medium(1800, 0.6, 0.1)

    def rates(_, state):
        v = medium.velocity(*state[:2])
        return [*(v**2 * state[2:]), -0.1 / v, -0.6 / v]

    x, z = solve_ivp(rates, (0, 0.7), [0, 0, np.sin(0.5) / 1800, np.cos(0.5) / 1800], rtol=1e-11, atol=1e-14).y[:2, -1]
    assert medium.time(np.zeros(3), np.array([x, 0, z])) == pytest.approx(0.7, abs=1e-8)


def test_a_plane_reflects_as_its_mirror_image_does():
    source, receiver = np.random.default_rng(0).uniform(-900, 900, (2, 50, 2))
    normal = np.array([-np.sin(0.3), 0, np.cos(0.3)])
    start, end = (np.pad(points, ((0, 0), (0, 1))) for points in (source, receiver))
    image = start + 2 * (1000 * np.cos(0.3) - start @ normal)[:, None] * normal
    times = Model(Medium(2000), (Horizon(1000, dip=0.3),)).traveltimes(source, receiver)[0]
    np.testing.assert_allclose(times, np.linalg.norm(end - image, axis=1) / 2000, atol=1e-9)


def test_true_attributes_in_a_uniform_medium_are_geometric():
    syncline = Horizon(900, height=-100, width=500)
    true = Model(Medium(2000), (Ellipsoid(1000, 500, x=-800), Diffractor(600, x=800), syncline)).attributes([0.0])
    np.testing.assert_allclose(np.sin(true.alpha[:, 0]), [800 / 1700, -0.8, 0], atol=1e-4)
    np.testing.assert_allclose(1 / true.k_nip[:, 0], [1200, 1000, 1000], rtol=1e-3)
    np.testing.assert_allclose(1 / true.k_n[:, 0], [1700, 1000, 1000 - 500**2 / 100], rtol=1e-3)


def test_domes_is_jaegers_survey():
    survey, model = preset("domes")
    assert (len(survey), survey.samples, survey.dt, len(model.reflectors)) == (481 * 51, 751, 0.004, 5)
    assert survey.traces(np.arange(100))[:, :100].std() == pytest.approx(0.25, rel=0.03)


def test_beds_have_the_times_of_their_horizons_and_no_step_at_a_fault():
    from jaxcrs.synthetic.beds import Beds

    beds = Beds.random(Medium(2000, 0.4), Horizon(0, x=500, height=60, width=600), 300, 900, 5, faults=((800.0, 30.0),))
    source = np.linspace(0, 400, 9)
    exact = Model(beds.medium, beds.reflectors).traveltimes(source, source + 300)
    np.testing.assert_allclose(beds.traveltimes(source, source + 300), exact, atol=2e-5)
    x = np.arange(600.0, 1000, 2)
    section = beds.traces(x, x, 0.004 * np.arange(250))
    assert np.abs(section[0] - section[-1]).max() > 0.5 > 0.15 > np.abs(np.diff(section, axis=0)).max()


def test_the_multiples_of_a_level_sea_floor_are_its_mirror_images():
    from jaxcrs.synthetic.sea import LOUDNESS, Sea

    sea, offsets = Sea(Medium(1500), (Horizon(150),), None, 25.0, (0.4,), (1500.0,)), np.array([0.0, 300, 800])
    times = 0.0005 * np.arange(2400)
    traces = sea.traces(0 * offsets, offsets, times) + sea.multiples(0 * offsets, offsets, times)
    for legs in (1, 2, 3, 4):
        arrivals = np.hypot(300 * legs, offsets) / 1500
        found = traces[[0, 1, 2], np.rint(arrivals / 0.0005).astype(int)]
        np.testing.assert_allclose(found, -LOUDNESS * (-0.4) ** legs / np.sqrt(arrivals), rtol=0.003)
