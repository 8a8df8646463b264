"""A wrong value among returns is named, and a real crash is not."""

import warnings

import pytest

import bayesgarch as bg

pytestmark = pytest.mark.filterwarnings("ignore::bayesgarch.FitWarning")


def test_a_price_among_returns_is_named_in_memory_and_in_a_file(r, tmp_path):
    wrong = r.mask(r.index == "2018-12-31", 2506.85).rename("return")
    wrong.to_csv(tmp_path / "wrong.csv")
    for use in (
        lambda: bg.model("historical").fit(wrong),
        lambda: bg.read_returns(tmp_path / "wrong.csv"),
    ):
        with pytest.warns(bg.DataWarning, match="2018-12-31, 2506.85, is too large to believe"):
            use()


def test_october_1987_is_no_wrong_value(shared_data):
    with warnings.catch_warnings(action="ignore"):
        returns = bg.read_returns(shared_data / "sp500_daily.csv.gz")["1986":"1987-10-19"]
    assert returns.iloc[-1] < -20
    assert bg.model("historical").fit(returns).warnings == []
