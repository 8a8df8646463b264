import numpy as np
import pytest
from scipy import stats

from bayesgarch.evaluate.losses import daily_losses
from bayesgarch.support.errors import InputError


def test_a_hit_a_small_loss_and_a_gain_by_hand():
    losses = daily_losses([-5, -1, 3], [2, 2, 2], [4, 4, 4], 0.9, cost_of_capital=0.01)
    quiet_fz0 = 2 / 4 + np.log(4) - 1
    assert losses.to_dict("list") == {
        "quantile": pytest.approx([0.9 * 3, 0.1 * 1, 0.1 * 5]),
        "fz0": pytest.approx([3 / (0.1 * 4) + quiet_fz0, quiet_fz0, quiet_fz0]),
        "regulator": [9, 0, 0],
        "sarma": pytest.approx([9, 0.01, 0.05]),
        "feng": pytest.approx([9, 0.01, 0.02]),
        "regulator_es": [1, 0, 0],
        "sarma_es": pytest.approx([1, 0.03, 0.07]),
        "feng_es": pytest.approx([1, 0.03, 0.04]),
    }


def test_the_true_var_and_es_have_the_lowest_scoring_losses():
    returns = stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000)

    def mean_losses(var, es):
        ones = np.ones_like(returns)
        return daily_losses(returns, var * ones, es * ones, 0.975).mean()

    var, es = 1.959964, 2.337803
    true = mean_losses(var, es)
    for factor in (0.97, 1.03):
        assert (mean_losses(factor * var, es) > true)[["quantile", "fz0"]].all()
        assert mean_losses(var, factor * es)["fz0"] > true["fz0"]


def test_no_fz0_without_es():
    assert list(daily_losses([1], [2], None, 0.99)) == ["quantile", "regulator", "sarma", "feng"]


@pytest.mark.parametrize("cost", [-0.1, 5, np.nan, "1%"])
def test_a_senseless_cost_of_capital_is_refused(cost):
    with pytest.raises(InputError, match="daily rate"):
        daily_losses([1], [2], None, 0.99, cost)
