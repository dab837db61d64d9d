import numpy as np
import pytest
import shapely
from hypothesis import given, settings, strategies as st
from scipy import integrate, stats
from scipy.special import owens_t

from spatiohawkes.excitation.spreads import Gaussian
from spatiohawkes.excitation.sums.boundary import Boundary
from spatiohawkes.excitation.sums.gaussian_mass import gaussian_mass, spreading_mass
from spatiohawkes.meshing import clean_domain


def mass_by_owens_t(place, whitening, domain):
    """Every edge exactly, as a signed triangle with its apex at the place."""
    total = 0.0
    for ring in shapely.get_rings(shapely.get_parts(domain)):
        corners = (shapely.get_coordinates(ring) - place) @ whitening.T
        start, end = corners[:-1], corners[1:]
        along = (end - start) / np.linalg.norm(end - start, axis=1)[:, None]
        height = start[:, 0] * along[:, 1] - start[:, 1] * along[:, 0]
        apart = np.abs(height) > 1e-13
        for corner, sign in ((end, 1), (start, -1)):
            slope = (corner * along).sum(axis=1)[apart] / height[apart]
            total += sign * np.sum(np.arctan(slope) / (2 * np.pi) - owens_t(height[apart], slope))
    return total


def ragged_island(seed, vertices):
    rng = np.random.default_rng(seed)
    angles = np.linspace(0, 2 * np.pi, vertices, endpoint=False)
    walk = np.cumsum(rng.normal(0, 3 / np.sqrt(vertices), vertices))
    radii = 5 + np.tanh(walk - np.linspace(0, walk[-1], vertices))
    island = shapely.Polygon(np.column_stack([np.cos(angles), np.sin(angles)]) * radii[:, None])
    return clean_domain(island.difference(shapely.box(-1, -1, 0, 2)) | shapely.box(7, 0, 8, 1))


def masses(places, whitening, domain):
    places = np.array(places, dtype=float)
    return gaussian_mass(places, np.ones(len(places)), whitening, Boundary.of(domain))[0]


@pytest.mark.parametrize("sigma", [0.01, 0.3, 2.0, 50.0])
def test_a_rectangle_is_a_product_of_normal_probabilities(sigma):
    places = np.array([(0, 0), (4, 3), (2, 0), (0, 1), (1e-9, 1), (2, 1), (-0.2, 1), (9, 0)])
    sides = stats.norm.cdf(([4, 3] - places) / sigma) - stats.norm.cdf(-places / sigma)
    found = masses(places, np.eye(2) / sigma, clean_domain(shapely.box(0, 0, 4, 3)))
    np.testing.assert_allclose(found, sides.prod(axis=1), atol=1e-7)


@settings(derandomize=True, deadline=None, max_examples=30)
@given(
    seed=st.integers(0, 100),
    vertices=st.sampled_from([7, 60, 5000]),
    log_spreads=st.tuples(st.floats(-3, 2.5), st.floats(-3, 2.5)),
    rho=st.floats(-0.95, 0.95),
)
def test_any_polygon_agrees_with_owens_t(seed, vertices, log_spreads, rho):
    domain = ragged_island(seed, vertices)
    whitening = Gaussian(np.arange(3)).whitening(np.array([*log_spreads, np.arctanh(rho)]))
    on_vertices = shapely.get_coordinates(domain)[:3]
    places = np.vstack([np.random.default_rng(seed).uniform(-7, 8, (12, 2)), on_vertices])
    expected = [mass_by_owens_t(place, whitening, domain) for place in places]
    np.testing.assert_allclose(masses(places, whitening, domain), expected, atol=1e-6, rtol=0)


@pytest.mark.parametrize("sigma", [0.1, 0.8, 3.0])
def test_a_real_coast_agrees_with_owens_t(data_dir, sigma):
    domain = clean_domain(shapely.from_wkt((data_dir / "meshes" / "usa.wkt").read_text()))
    places = shapely.get_coordinates(domain)[::150] + 0.03
    expected = [mass_by_owens_t(place, np.eye(2) / sigma, domain) for place in places]
    np.testing.assert_allclose(
        masses(places, np.eye(2) / sigma, domain), expected, atol=1e-6, rtol=0
    )


@pytest.mark.parametrize("decay", [0.05, 1.0, 30.0])
@pytest.mark.parametrize("vertices", [12, 2000])
def test_a_spreading_kernel_agrees_with_adaptive_quadrature(decay, vertices):
    domain, window = ragged_island(1, vertices), np.array([[0.0, 2.0], [3.0, 9.0]])
    whitening = (
        Gaussian(np.arange(3)).whitening(np.array([*np.log([0.8, 1.5]), np.arctanh(0.4)]))
        / decay**0.5
    )
    times = np.array([-0.5, 0.1, 1.9, 2.5, 8.99])
    places = np.array([(0.01, 0.0), (3.9, 0.0), (6.9, 0.5), (2.0, 2.0), (7.0, 0.5)])
    found = spreading_mass(times, places, window, decay, whitening, Boundary.of(domain))[0]

    def density(root_lag, place):
        mass = mass_by_owens_t(place, whitening / root_lag, domain)
        return 2 * root_lag * decay * np.exp(-decay * root_lag**2) * mass

    for share, time, place in zip(found, times, places, strict=True):
        spans = np.sqrt(np.maximum(window - time, 0))
        parts = [integrate.quad(density, a, b, (place,), epsabs=1e-8) for a, b in spans if b > a]
        assert share == pytest.approx(sum(part[0] for part in parts), abs=1e-6)
