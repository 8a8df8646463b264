"""The width of every interval is the user's to set."""

import inspect
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayesgarch as bg

pytestmark = pytest.mark.filterwarnings("ignore::bayesgarch.FitWarning")
SAVED = Path(__file__).parents[1] / "saved_fits"
FAMILIES = "gjr-t crash-garch realized-hygarch-t functional-garch semi-egarch-t acd-weibull"
FEW = {"paths": 5000, "horizon": 2, "lags": 5}


def widths(table):
    ends = [name.removesuffix("lower") for name in table if name.endswith("lower")]
    return {end: np.nansum(table[f"{end}upper"] - table[f"{end}lower"]) for end in ends}


@pytest.mark.slow
@pytest.mark.parametrize("name", FAMILIES.split())
def test_every_table_with_an_interval_takes_its_width(name):
    fit, tried = bg.load(SAVED / f"format1-{name}.nc"), 0
    for title, method in inspect.getmembers(type(fit), inspect.isfunction):
        if title[0] == "_" or "DataFrame" not in str(method.__annotations__.get("return")):
            continue
        if title in ("predictive_check", "residual_tests", "prior_sensitivity") and name != "gjr-t":
            continue  # slow, and the same code for all
        if title == "stressed" or (title == "term_structure" and fit.model.upper_tail):
            continue  # it has no interval, or is not for this family
        few = {key: x for key, x in FEW.items() if key in inspect.signature(method).parameters}
        usual = method(fit, **few)
        if not (wide := {end: x for end, x in widths(usual).items() if 0 < x < np.inf}):
            continue
        narrow, tried = widths(method(fit, **few, interval=0.4)), tried + 1
        assert all(narrow[end] < wide[end] for end in wide), title
        pd.testing.assert_frame_equal(method(fit, **few), usual)
    assert tried >= 6


def test_the_ends_are_quantiles_of_the_draws_or_of_a_normal(r):
    fit = bg.model("garch").fit(r, interval=0.5, seed=1)
    quartiles = np.quantile(fit.idata["posterior"]["beta"], [0.25, 0.75])
    assert_allclose(fit.summary().loc["beta", ["lower", "upper"]], quartiles, rtol=1e-3)
    mu = bg.model("garch").fit(r, method="mle").summary(interval=0.5).loc["mu"]
    assert mu["upper"] - mu["lower"] == pytest.approx(2 * stats.norm.ppf(0.75) * mu["se"], rel=0.1)


@pytest.mark.slow
def test_a_fit_keeps_its_width_and_says_it(r, tmp_path, run):
    fit = bg.model("garch").fit(r[:-1], method="mle", interval=0.8).update(r[-1:])
    fit.save(path := tmp_path / "fit.nc")
    assert bg.load(path).interval == 0.8
    plt.switch_backend("Agg")
    assert "80% confidence interval" in bg.plot.volatility(fit).get_legend_handles_labels()[1]
    assert (
        "50% confidence interval"
        in bg.plot.volatility(fit, interval=0.5).get_legend_handles_labels()[1]
    )
    plt.close("all")
    for command in ("fit", "risk"):
        assert "80% confidence" in run(command, path)[0]
        out = run(command, path, "--interval-level", 0.99, "--report", tmp_path / "page.html")[0]
        for text in (out, (tmp_path / "page.html").read_text()):
            assert "99% confidence" in text
            assert "80% confidence" not in text
            assert "90% confidence" not in text
    printed = run("risk", path, "--interval-level", 0.5, "--horizon", 1, "--level", 0.99, "--json")
    ends = fit.risk(0.99, 1, interval=0.5).loc[0, ["var_lower", "var_upper"]]
    assert (printed["interval_level"], printed["risk"][0]["var_interval"]) == (0.5, list(ends))


def test_a_baseline_has_no_interval_to_set(r):
    with pytest.raises(bg.InputError, match="no intervals"):
        bg.model("filtered-historical").fit(r, interval=0.8)
    with pytest.raises(bg.InputError, match="no intervals"):
        bg.model("historical").fit(r).risk(interval=0.8)
