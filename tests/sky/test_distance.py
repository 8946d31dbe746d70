import numpy as np
import pytest
from astropy.coordinates import Distance
from ligo.skymap import distance as ligo

from mushroom_plan.sky import distance

# From a sharp distance to the negative mu that the edges of real maps have.
MU, SIGMA = np.array([(40, 0.5), (40, 8), (200, 70), (3000, 2500), (0, 100), (-150, 100), (-900, 150)], float).T


def integrated(mu, sigma):
    """Distances, and the share within each, straight from the definition."""
    mpc = np.linspace(0, max(mu, 0) + 9 * sigma, 40_001)
    exponent = -0.5 * ((mpc - mu) / sigma) ** 2
    density = mpc**2 * np.exp(exponent - exponent.max())
    return mpc, (np.cumsum(density) - density / 2) / density.sum()


def test_the_modulus_is_astropys():
    mpc = np.array([1e-5, 1, 40, 3000])
    assert distance.modulus(mpc) == pytest.approx(Distance(mpc, "Mpc").distmod.value)
    assert distance.from_modulus(distance.modulus(mpc)) == pytest.approx(mpc)


@pytest.mark.parametrize(("mu", "sigma"), [*zip(MU, SIGMA, strict=True), (-2400, 100)])
def test_the_distribution_is_the_integral_of_its_definition(mu, sigma):
    mpc, share = integrated(mu, sigma)
    assert distance.is_valid(np.array(mu), np.array(sigma))
    assert np.abs(distance.cdf(mpc, mu, sigma) - share).max() < 1e-5
    assert distance.cdf(np.array(1e9), mu, sigma) == 1


def test_quantiles_and_moments_are_ligo_skymaps():
    mean, spread, norm = ligo.parameters_to_moments(MU, SIGMA)
    for share in (0.01, 0.5, 0.99):
        mpc = distance.ppf(np.full(len(MU), share), MU, SIGMA)
        assert ligo.conditional_cdf(mpc, MU, SIGMA, norm) == pytest.approx(share, abs=1e-3)
    for row in range(len(MU)):
        own = distance.mean_and_spread(MU[row, None], SIGMA[row, None], np.ones(1))
        assert own == pytest.approx((mean[row], spread[row]), rel=1e-4)
    weight = np.arange(1, 8) / 28
    assert distance.mean_and_spread(MU, SIGMA, weight) == pytest.approx(
        ligo.parameters_to_marginal_moments(weight, MU, SIGMA), rel=1e-6
    )


@pytest.mark.parametrize(("mean", "spread"), [(40, 1), (156, 41), (3000, 1400)])
def test_parameters_from_moments_are_ligo_skymaps(mean, spread):
    assert distance.from_moments(mean, spread) == pytest.approx(ligo.moments_to_parameters(mean, spread)[:2], rel=2e-3)


def test_a_spread_that_no_parameters_give_keeps_the_mean():
    mu, sigma = distance.from_moments(100, 90)
    assert ligo.parameters_to_moments(mu, sigma)[0] == pytest.approx(100, rel=1e-3)


def test_placeholders_are_not_distances():
    mu, sigma = np.array([(np.inf, 1), (np.nan, 1), (100, np.nan), (100, np.inf), (100, 0), (100, -5), (-1e6, 1)]).T
    assert not distance.is_valid(mu, sigma).any()
