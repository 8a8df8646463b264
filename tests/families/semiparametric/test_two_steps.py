"""The choices of the two steps, against Zhang's (2019) backtests and plain computations."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bayesgarch as bg
from bayesgarch.families.semiparametric import two_step
from bayesgarch.families.semiparametric.smoothing import KernelMean

pytestmark = pytest.mark.filterwarnings("ignore::bayesgarch.FitWarning")


def once(model, returns, days, level):
    options = {"test_days": days, "refit_every": days, "method": "mle", "seed": 1}
    return bg.backtest(model, returns, level=level, **options)


def test_the_dax_has_the_exceedances_of_tables_4_3_and_4_4(shared_data):
    """They have 2 or 3 at 99%, and 10 to 13 at 97.5%."""
    returns = bg.read_returns(shared_data / "dax_daily.csv", end="2018-09-28")
    at_99, at_975 = once("semi-garch-t", returns, 250, (0.99, 0.975)).summary()["hits"]
    assert at_99 in (2, 3)
    assert 10 <= at_975 <= 13
    extrapolated = bg.model("semi-garch-t", end="smoother")
    assert once(extrapolated, returns, 250, 0.99).summary()["hits"][0] > 7


def kernel_weights(count, reach):
    return np.maximum(1 - (np.subtract.outer(np.arange(count), np.arange(count)) / reach) ** 2, 0)


@pytest.mark.parametrize(("count", "bandwidth"), [(200, 0.083), (151, 0.5)])
def test_nadaraya_watson_is_a_weighted_mean(count, bandwidth):
    weights = kernel_weights(count, count * bandwidth)
    weights /= weights.sum(axis=1, keepdims=True)
    values, smoother = np.random.default_rng(0).random(count), KernelMean(count, bandwidth)
    assert_allclose(smoother(values), weights @ values)
    assert_allclose(smoother.squared_weights(), np.sum(weights**2, axis=1))


@pytest.mark.parametrize("power", [0, 2])
def test_the_scale_by_nadaraya_watson_and_its_level_end(r, power):
    def scale(**end):
        model = bg.Semiparametric(power=power, bandwidth=0.1, smoother="nadaraya-watson", **end)
        found = model.fit(r, method="mle").scale()["scale"].to_numpy()
        return found / found[0]

    def mean_size(weights):
        sizes = np.abs(r - r.mean()).to_numpy()
        mean = weights @ (sizes**power if power else np.log(sizes)) / weights.sum(axis=-1)
        return mean ** (1 / power) if power else np.exp(mean)

    expected = mean_size(kernel_weights(1000, 100))
    assert_allclose(scale(end="smoother"), expected / expected[0])
    assert_allclose(scale()[:900], expected[:900] / expected[0])
    assert_allclose(scale()[-1], mean_size(kernel_weights(1000, 200)[-1]) / expected[0])


@pytest.mark.parametrize(("loss", "level"), [("regulator", 0.99), ("feng_es", 0.975)])
def test_a_loss_chooses_the_power_with_the_best_backtest_of_the_last_fitted_days(r, loss, level):
    fit = bg.Semiparametric(power=loss, validation_days=240).fit(r, method="mle")
    chosen = fit.smoothing()["lambda"]
    losses = {
        power: once(bg.Semiparametric(power=power), r, 240, level).summary()[loss][0]
        for power in {0, 0.35, 1, chosen}
    }
    assert losses[chosen] == min(losses.values()) < max(losses.values())
    assert f"by the loss {loss}" in fit._sections([0.99])[0].text


def test_a_power_by_loss_knows_nothing_of_the_test_days(r):
    model, later = bg.Semiparametric(power="sarma", validation_days=100), r.copy()
    later.iloc[-19:] *= 5
    first, second = (once(model, each[-500:], 20, 0.99).forecasts["var"] for each in (r, later))
    assert_allclose(first[:2], second[:2])


def test_a_saved_fit_keeps_its_choices_when_the_search_changes(r, tmp_path, monkeypatch):
    fit = bg.model("semi-garch-t", trend=True).fit(r, method="mle")
    fit.save(tmp_path / "fit.nc")
    for search in ("plug_in", "best_power"):
        monkeypatch.delattr(two_step, search)
    assert bg.load(tmp_path / "fit.nc").risk(0.99, 1).equals(fit.risk(0.99, 1))


def test_the_two_steps_say_that_their_intervals_are_too_narrow(r):
    with pytest.warns(bg.FitWarning, match="intervals of the two steps are too narrow"):
        bg.model("semi-garch-t").fit(r, method="mle")


def test_the_joint_band_allows_for_the_error_of_the_level():
    """With no clusters, the sd of 1,000 normal days is off by 1 / sqrt(2,000)."""
    fixed = {"omega": 1, "alpha": 0, "beta": 0, "scale_sd": 1e-6}
    model = bg.Semiparametric("garch", terms=1, fixed=fixed)
    returns = np.random.default_rng(1).standard_normal(1000)
    last = model.fit(returns, chains=2, draws=300, seed=1).scale().iloc[-1]
    assert np.log(last["upper"] / last["lower"]) == pytest.approx(3.29 / np.sqrt(2000), rel=0.2)


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"power": "sarma"}, "needs at least 350"),
        ({"validation_days": 50}, "serves a power that a loss chooses"),
        ({"power": "feng", "power_start": 0.5}, "power_start has no use"),
        ({"model": "acd", "power": "feng"}, "is one of returns"),
        ({"smoother": "loess"}, "Unknown smoother"),
        ({"end": "level", "form": "joint"}, "belongs to the two steps"),
    ],
)
def test_unusable_choices_are_refused(r, options, reason):
    with pytest.raises(bg.InputError, match=reason):
        bg.Semiparametric(**options).fit(r[:300], method="mle")
