"""A batch says which figures are not to be used, and gives all in one unit."""

import numpy as np
import pandas as pd
import pytest

import bayesgarch as bg

QUICK = ("--model=historical", "--level=0.99", "--horizon=1", "--workers=1")


def statuses(found):
    return {row["asset"]: row["status"] for row in found["summary"]}


@pytest.fixture
def closes(sp500):
    prices = 100 * np.exp(sp500[-400:].cumsum() / 100)
    return pd.DataFrame({"A": prices, "B": prices / 2})


def test_an_asset_a_month_old_is_stale_each_night_until_it_is_updated(run, closes, tmp_path):
    file, asked = tmp_path / "closes.csv", (*QUICK, "--out", tmp_path / "night")
    closes.assign(B=closes["B"][:"2018-11-20"]).to_csv(file)
    for end in ("2018-12-20", "2018-12-21", "2018-12-21"):
        found = run("batch", file, *asked, "--end", end, "--json", status=3)
        assert statuses(found) == {"A": "ok", "B": "stale"}
    assert list(pd.read_csv(tmp_path / "night" / "summary.csv")["status"]) == ["ok", "stale"]
    out = run("batch", file, *asked, status=3)[0]
    assert out.startswith("A CHECK FAILED")
    assert "2018-11-20" in out.split("\n\n")[0]
    closes.to_csv(file)
    assert statuses(run("batch", file, *asked, "--json")) == {"A": "ok", "B": "ok"}


def test_another_markets_holidays_are_not_stale(shared_data):
    tokyo, others = (pd.read_csv(shared_data / f"{x}_panel.csv.gz") for x in ("japan", "ohlc"))
    rows = tokyo[tokyo["symbol"] == tokyo["symbol"][0]], others[others["symbol"] == "KO"]
    tokyo, new_york = (each.set_index(pd.to_datetime(each["date"]))["close"] for each in rows)

    def status(last_of_tokyo, latest):
        data = {"T": tokyo[:last_of_tokyo][-300:], "KO": new_york[:latest][-300:]}
        return bg.fit_many("historical", data, input="prices", workers=1).summary()["status"][0]

    assert status("2019-04-26", "2019-05-06") == "ok"  # Golden Week shut six weekdays
    with pytest.warns(bg.FitWarning, match="stale"):
        assert status("2019-06-07", "2019-06-14") == "stale"


def test_a_suspected_split_is_bad_data_until_it_is_settled(run, closes, tmp_path):
    closes.loc["2018-12-31":, "B"] /= 2
    closes.to_csv(file := tmp_path / "closes.csv")
    asked = "batch", file, *QUICK, "--model=garch", "--method=mle", "--out", tmp_path / "night"
    assert statuses(run(*asked, "--json", status=3)) == {"A": "ok", "B": "bad data"}
    assert statuses(run(*asked, "--json", "--as-is")) == {"A": "ok", "B": "ok"}
    (tmp_path / "splits.csv").write_text("symbol,date,ratio\nB,2018-12-31,2\n")
    for splits in (tmp_path / "splits.csv", "B:2018-12-31=2:1"):
        a, b = run(*asked, "--json", "--split", splits)["summary"]
        assert (b["status"], b["var"]) == ("ok", pytest.approx(a["var"], rel=1e-3))


def test_the_table_shows_what_was_mended(run, closes, tmp_path):
    closes.loc["2018-06-12", "B"] *= 10
    closes.to_csv(file := tmp_path / "closes.csv")
    a, b = run("batch", file, *QUICK, "--json")["summary"]
    assert (a["mended"], "2018-06-12" in b["mended"]) == ("", True)
    out = run("batch", file, *QUICK)[0]
    assert out.index("VaR") < out.index("2018-06-12")


def test_an_asset_with_only_its_returns_is_in_the_unit_of_the_others(run, closes, tmp_path):
    long = closes.melt(var_name="TICKER", value_name="PRC", ignore_index=False)
    long["RET"] = long.groupby("TICKER")["PRC"].pct_change()
    long.loc[long["TICKER"] == "B", "PRC"] = np.nan
    long.to_csv(file := tmp_path / "crsp.csv")
    a, b = run("batch", file, *QUICK, "--json")["summary"]
    assert (a["unit"], b["unit"]) == ("percent", "percent")
    assert (b["var"], b["var_simple"]) == pytest.approx((a["var_simple"],) * 2)


def test_a_folder_is_not_named_like_a_table(run, closes, tmp_path):
    closes.to_csv(file := tmp_path / "closes.csv")
    error = run("batch", file, *QUICK, "--out", tmp_path / "p.xlsx", status=2)[1]
    assert "summary.csv" in error
    assert not (tmp_path / "p.xlsx").exists()
