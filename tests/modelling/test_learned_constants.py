"""No single day decides a constant that a model learns."""

import numpy as np
import pytest

import bayesgarch as bg
from tests.contract.cases import example_for

pytestmark = pytest.mark.filterwarnings("ignore::bayesgarch.DataWarning")


def columns_of(name):
    model = bg.model(name)
    data, further = example_for(model, 600)
    if name == "garch":
        further = {"exog": np.random.default_rng(0).normal(1, 1, len(data))}
    sample = model.prepare(data, **further)
    return model.bound_to(sample), {key: x.copy() for key, x in sample.columns().items()}


def test_the_scale_of_ordinary_returns_is_their_standard_deviation(sp500):
    for days in (sp500, sp500[-250:]):
        assert bg.GARCH().learn({"returns": days.to_numpy()})["scale"] == np.std(days.to_numpy())


@pytest.mark.parametrize(
    "name", ["garch", "ms-garch", "figarch-t", "cgarch-sx", "garch-midas", "log-acd", "flogarch"]
)
def test_one_value_of_200_standard_deviations_moves_no_constant_far(name):
    """Unchecked, it would multiply a standard deviation by 8, and move a mean by a third of one."""
    model, columns = columns_of(name)
    usual = model.learn(columns)
    for key, values in columns.items():
        odd = values.copy()
        odd[300] += 200 * values.std()
        learned = model.learn(columns | {key: odd})
        for constant in model.constant_names:
            assert learned[constant] == pytest.approx(usual[constant], 0.2, 0.03), (key, constant)


@pytest.mark.parametrize("factor", [1e-12, 1e6])
def test_an_odd_measure_is_missing_and_named(factor):
    model = bg.model("realized-garch")
    data, further = example_for(model, 600)
    odd, lacking = further["realized"].copy(), further["realized"].copy()
    odd.iloc[-1], lacking.iloc[-1] = factor * odd.iloc[-1], np.nan
    fits = [model.fit(data, realized=each, method="mle") for each in (odd, lacking)]
    assert fits[0].log_likelihood == pytest.approx(fits[1].log_likelihood)
    assert fits[0].risk(0.99, 1)["var"].item() == pytest.approx(fits[1].risk(0.99, 1)["var"].item())
    assert f"counts as missing on {data.index[-1]:%Y-%m-%d}." in " ".join(fits[0].notes)
