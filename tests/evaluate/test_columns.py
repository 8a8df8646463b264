import numpy as np
import pandas as pd
import pytest
from scipy import stats

from bayesgarch.evaluate.columns import forecast_table
from bayesgarch.support.errors import InputError
from bayesgarch.support.findings import DataWarning, warn

pytestmark = pytest.mark.filterwarnings("error")

DATES = pd.bdate_range("2020-01-01", periods=300)
RETURNS = pd.Series(np.random.default_rng(1).standard_normal(300), DATES)
VAR = pd.Series(np.linspace(1.6, 1.7, 300), DATES)


def table(**changes):
    found, findings = forecast_table(**{"returns": RETURNS, "var": VAR, "level": 0.95, **changes})
    warn(findings)
    return found


def test_series_are_matched_by_date_and_sorted():
    with pytest.warns(DataWarning, match="285 days.*dropped 10 of returns, 5 of var"):
        found = table(returns=RETURNS.iloc[:-5][::-1], var=VAR.iloc[10:])
    assert found["returns"].equals(RETURNS.iloc[10:-5])
    assert found["var"].equals(VAR.iloc[10:-5])


def test_lists_take_the_dates_of_the_series_beside_them():
    assert table(var=VAR.tolist()).equals(table())


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"level": 0.01}, "Did you mean 0.99"),
        ({"level": 99}, "Did you mean 0.99"),
        ({"var": VAR.shift(20)}, "var has not yet begun on 20 of 300 days, first at 2020-01-01"),
        ({"returns": [1, np.inf], "var": [1, 1]}, "returns is missing.*row 1"),
        ({"var": -VAR}, "change their sign"),
        ({"es": -VAR}, "es is zero or negative"),
        ({"es": VAR * 0.9}, "es is below var"),
        ({"pit": RETURNS}, r"outside \[0, 1\]"),
        ({"var": np.ones(299)}, "returns 300, var 299"),
        ({"var": 2.0}, "one number a day"),
        ({"returns": [], "var": []}, "one number a day"),
        ({"var": ["high"] * 300}, "only numbers"),
        ({"var": VAR.iloc[1:], "es": np.full(300, 3)}, "es cannot be matched"),
        ({"var": VAR.reset_index(drop=True)}, "no date in common"),
        ({"var": VAR.tz_localize("UTC")}, "no date in common"),
        ({"var": pd.concat([VAR, VAR])}, "several rows for 2020-01-01"),
    ],
)
def test_bad_columns_are_refused_with_the_cause(changes, message):
    with pytest.raises(InputError, match=message):
        table(**changes)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"var": VAR / 100}, "same units"),
        ({"var": VAR * 100}, "same units"),
        ({"es": VAR * 120}, "units of the returns"),
        ({"var": VAR.mask(VAR < 1.601, -0.1)}, "negative on 3 of 300"),
        ({"pit": stats.norm.sf(RETURNS)}, "pit is not below 0.05"),
    ],
)
def test_doubtful_columns_get_a_warning(changes, message):
    with pytest.warns(DataWarning, match=message):
        table(**changes)
