import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from arch.bootstrap import MCS
from scipy import special, stats

from bayesgarch.evaluate.assessment import assess
from bayesgarch.evaluate.ranking import (
    diebold_mariano,
    model_confidence_set,
    rank_after_tests,
    stacking_weights,
)
from bayesgarch.support.errors import InputError


@pytest.fixture
def losses():
    noise = np.random.default_rng(1).standard_normal((1000, 5))
    means = np.array([0.08, 0, 0.3, 0.04, 0.11])
    return pd.DataFrame(noise - noise.mean(axis=0) + means, columns=list("abcde"))


@pytest.mark.parametrize(("horizon", "lags"), [(1, 10), (10, 27)])
def test_diebold_mariano_matches_a_regression_on_a_constant(losses, horizon, lags):
    difference = (losses["b"] - losses["e"]).to_numpy()
    fit = sm.OLS(difference, np.ones(1000)).fit(cov_type="HAC", cov_kwds={"maxlags": lags})
    statistic = fit.tvalues[0] * np.sqrt((1000 - horizon) * (1001 - horizon)) / 1000
    overlap = np.correlate(np.ones(horizon), np.ones(horizon), "full")
    taper = 1 - np.abs(np.arange(1 - horizon, horizon)) / (lags + 1)
    statistic *= np.sqrt(np.average(taper, weights=overlap))
    result = diebold_mariano(losses["b"], losses["e"], horizon)
    assert result.mean_difference == pytest.approx(-0.11)
    assert result.statistic == pytest.approx(statistic)
    assert result.standard_error == pytest.approx(-0.11 / statistic)
    assert result.p_value == pytest.approx(2 * stats.t.sf(abs(statistic), 1000 / horizon - 1))
    assert "first" in result.verdict


def test_diebold_mariano_says_why_it_has_no_value(losses):
    loss = losses["a"]
    assert diebold_mariano(loss, loss).p_value == 1
    assert "same amount" in diebold_mariano(loss, loss + 1).verdict
    assert "needs 50 days" in diebold_mariano(loss[:30], -loss[:30], horizon=10).verdict


def test_confidence_set_matches_arch(losses):
    peer = MCS(losses, size=0.1, reps=4000, block_size=10, bootstrap="circular", seed=1)
    peer.compute()
    result = model_confidence_set(losses)
    assert result["p_value"].to_dict() == pytest.approx(peer.pvalues["Pvalue"].to_dict(), abs=0.04)
    assert list(result.index[result["included"]]) == peer.included


def test_confidence_set_treats_identical_models_alike(losses):
    copies = losses.assign(best_again=losses["b"], a_again=losses["a"], dearer=losses["b"] + 0.01)
    p_values = model_confidence_set(copies)["p_value"]
    assert p_values["b"] == p_values["best_again"] == 1
    assert p_values["a"] == p_values["a_again"]
    assert p_values["dearer"] == 0
    assert model_confidence_set(losses[["c"]])["p_value"].tolist() == [1]
    assert model_confidence_set(losses[:30], horizon=10)["included"].all()


def test_stacking_matches_the_em_algorithm():
    rng = np.random.default_rng(2)
    returns = np.append(rng.standard_t(5, 500), -60)
    distributions = {
        "calm": stats.norm(0, 0.9),
        "wild": stats.t(3, 0, 1.5),
        "absurd": stats.norm(9),
    }
    scores = pd.DataFrame(
        {name: distribution.logpdf(returns) for name, distribution in distributions.items()}
    )
    expected = np.full(3, 1 / 3)
    for _ in range(500):
        expected = special.softmax(scores.to_numpy() + np.log(expected + 1e-300), axis=1).mean(0)
    np.testing.assert_allclose(stacking_weights(scores), expected, atol=1e-5)
    np.testing.assert_allclose(stacking_weights(scores - 5000), expected, atol=1e-5)


@pytest.mark.slow
def test_no_model_would_improve_the_stacked_mixture():
    rng = np.random.default_rng(4)
    for _ in range(200):
        returns = rng.standard_t(2, (rng.choice([30, 1000]), 1))
        scales = rng.lognormal(0, 0.5, 6)
        scores = np.hstack(
            [stats.norm.logpdf(returns, 0, scales[:4]), stats.t.logpdf(returns, 5, 0, scales[4:])]
        )
        densities = special.softmax(scores, axis=1)
        mixture = densities @ stacking_weights(pd.DataFrame(scores)).to_numpy()
        assert (densities / mixture[:, None]).mean(axis=0).max() < 1 + 1e-5


def test_stacking_with_impossible_days_and_identical_models():
    scores = pd.DataFrame({"a": [0, 0, 0, -np.inf], "b": [-np.inf, -np.inf, -np.inf, 0]})
    weights = stacking_weights(scores.assign(c=scores["a"]))
    assert weights.to_dict() == pytest.approx({"a": 0.375, "b": 0.25, "c": 0.375}, abs=1e-6)
    with pytest.raises(InputError, match="at 3 a density of 0"):
        stacking_weights(scores[["a"]])


def test_bad_tables_are_refused(losses):
    with pytest.raises(InputError, match=r"losses\['c'\] is missing"):
        model_confidence_set(losses.assign(c=losses["c"].shift()))
    with pytest.raises(InputError, match="size is"):
        model_confidence_set(losses, size=0.9)
    with pytest.raises(InputError, match="column per model"):
        stacking_weights(losses.to_numpy())


def test_models_that_fail_the_tests_get_no_rank_whatever_their_loss():
    returns = np.random.default_rng(3).standard_normal(1000)
    quantiles = {"timid": 4, "right": 1.645, "careful": 1.7}
    found = {name: assess(returns, [var] * 1000, level=0.95) for name, var in quantiles.items()}
    table = rank_after_tests(found, "regulator")
    assert list(table.index) == ["careful", "right", "timid"]
    assert table["rank"].tolist() == [1, 2, pd.NA]
    assert table["loss"].idxmin() == "timid"
    assert "kupiec" in table.loc["timid", "failed_tests"]
    assert rank_after_tests({"timid": found["timid"]})["rank"].isna().all()

    with pytest.raises(InputError, match="Did you mean 'sarma'"):
        rank_after_tests(found, "sharma")
    with pytest.raises(InputError, match="same days"):
        rank_after_tests(found | {"short": assess(returns[:9], [2] * 9, level=0.95)})
    with pytest.raises(InputError, match="no fz0 loss for timid"):
        rank_after_tests(found | {"es": assess(returns, [2] * 1000, [3] * 1000, level=0.95)}, "fz0")
