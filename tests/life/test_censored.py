import numpy as np
import pytest
from scipy import optimize, stats

from fatigue_udfs import DataError
from fatigue_udfs.life.field.censored import fit_censored
from fatigue_udfs.life.field.forecast import fit_probability, forecast

# Nelson's 70 diesel generator fans, in hours.
FAILED = [450, 1150, 1150, 1600, 2070, 2070, 2080, 3100, 3450, 4600, 6100, 8750]
RUNNING = {
    460: 1, 1560: 1, 1660: 1, 1850: 5, 2030: 3, 2200: 1, 3000: 4, 3200: 1, 3750: 2, 4150: 4,
    4300: 4, 4850: 4, 5000: 3, 6100: 3, 6300: 1, 6450: 2, 6700: 1, 7450: 1, 7800: 2, 8100: 2,
    8200: 1, 8500: 3, 8750: 2, 9400: 1, 9900: 1, 10100: 3, 11500: 1,
}  # fmt: skip
HOURS = np.append(FAILED, np.repeat([*RUNNING], [*RUNNING.values()])).astype(float)
BROKE = np.arange(70) < 12


@pytest.mark.parametrize("unit", [1, 1e-9, 1e40])
def test_nelsons_fans(unit):
    fit = fit_censored(HOURS * unit, BROKE, "weibull")
    found = fit.shape(fit.peak), fit.scale(fit.peak) / unit
    assert found == pytest.approx((1.058446, 26_296.85), rel=1e-6)


@pytest.mark.parametrize(
    ("family", "law"), [("weibull", stats.weibull_min), ("lognormal", stats.lognorm)]
)
def test_the_fit_and_its_interval_agree_with_scipys_likelihood(family, law):
    def height(shape, scale):
        own = law(shape, scale=scale)
        return own.logpdf(HOURS[BROKE]).sum() + own.logsf(HOURS[~BROKE]).sum()

    shape, _, scale = law.fit(stats.CensoredData.right_censored(HOURS, ~BROKE), floc=0)
    fit = fit_censored(HOURS, BROKE, family)
    assert (fit.shape(fit.peak), fit.scale(fit.peak)) == pytest.approx((shape, scale), rel=1e-4)
    assert fit.log_likelihood == pytest.approx(height(shape, scale))
    tenths = [fit.quantile(each, 0.1) for each in fit.contour(0.9)]
    for end in (min(tenths), max(tenths)):
        profile = optimize.minimize_scalar(
            lambda s, end=end: -height(s, end / law.ppf(0.1, s)), bounds=(0.3, 4)
        )
        assert 2 * (fit.log_likelihood + profile.fun) == pytest.approx(2.7055, abs=0.02)


def test_failures_at_one_life_have_no_fit():
    with pytest.raises(DataError, match="same life"):
        fit_censored(np.array([5.0, 5, 3]), np.array([True, True, False]), "weibull")


def test_a_well_known_life_forecasts_a_binomial_count():
    lives = stats.expon.ppf((np.arange(5000) + 0.5) / 5000, scale=100)
    fit = fit_censored(lives, np.ones(5000, bool), "weibull")
    found = forecast([fit], np.full(110, 50.0), np.full(110, 5.0), np.arange(110) < 10, 6, 0.9)
    risk = 1 - np.exp(-0.3)
    assert (found.expected, found.of_replacements) == pytest.approx((100 * risk, 10 * risk), 0.01)
    assert (found.lower, found.upper) == pytest.approx(stats.binom(100, risk).interval(0.9), abs=1)


def test_a_weak_batch_fails_the_test_of_fit():
    sound = 100 * np.random.default_rng(0).weibull(4, 300)
    mixed, failed = np.append(sound[:240], sound[240:] / 10), np.ones(300, bool)
    good, bad = (
        fit_probability(fit_censored(x, failed, "weibull"), x, failed) for x in (sound, mixed)
    )
    assert (good > 0.01, bad < 1e-6) == (True, True)
