"""Trading calendars, annualised volatility, and tables for a spreadsheet."""

from datetime import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import bayesgarch as bg
from bayesgarch.support.writing import write_table
from tests.desk.conftest import KNOWN, known

QUICK = ("--model=gjr-t", "--method=mle", "--input=percent", "--seed=1")


def days(targets):
    return [str(each)[:10] for each in targets]


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", ["dates", "zone", "periods"])
def test_forecasts_skip_new_years_day(r, form, tmp_path):
    """The data lack every holiday and 2018-12-05, a day of mourning, so nothing is said."""
    series = {"dates": r, "zone": r.tz_localize("America/New_York"), "periods": r.to_period("D")}
    fit, expected = known(series[form], calendar="nyse"), ["2019-01-02", "2019-01-22"]
    fit.save(tmp_path / "fit.nc")
    assert days(known(series[form]).risk(0.99, 1)["target"]) == ["2019-01-02"]
    for table in (
        bg.load(tmp_path / "fit.nc").risk(0.99, [1, 14], paths=2000),
        known(series[form]).risk(0.99, [1, 14], paths=2000, calendar="XNYS"),
        fit.forecast(14).iloc[[0, -1]],
        bg.portfolio({"a": fit}, {"a": 1}).risk(0.99, [1, 14], paths=2000),
        bg.model("historical").fit(series[form], calendar="XNYS").risk(0.99, [1, 14]),
    ):
        assert days(table["target"]) == expected
    assert days(fit.scenario(-3).risk(0.99, 1)["target"]) == ["2019-01-03"]
    assert fit.calendar == "XNYS"


def test_a_missing_day_is_told_from_a_holiday(r):
    with pytest.warns(bg.DataWarning, match="lack 1 trading day of XNYS: 2018-07-05"):
        known(r.drop(pd.Timestamp("2018-07-05")), calendar="XNYS")
    filled = pd.concat([r, pd.Series(0.0, pd.to_datetime(["2018-07-04"]))]).sort_index()
    with pytest.warns(bg.DataWarning, match="1 row on days when XNYS was closed: 2018-07-04"):
        known(filled, calendar="XNYS")
    fit = known(r[:"2018-12-21"], calendar="XNYS")
    assert fit.update(r["2018-12-24":]).warnings == []
    with pytest.warns(bg.DataWarning, match="lack 1 trading day of XNYS: 2018-12-24"):
        fit.update(r["2018-12-26":])


@pytest.mark.filterwarnings("ignore::bayesgarch.DataWarning")
def test_past_the_end_of_a_calendar_weekdays_are_counted_and_that_is_said(r):
    fit = known(r[-100:].set_axis(pd.bdate_range(end="2150-01-02", periods=100)), calendar="XSHG")
    with pytest.warns(bg.FitWarning, match="XSHG ends before the last date ahead"):
        assert days(fit.risk(0.99, 1)["target"]) == ["2150-01-05"]


def test_a_calendar_that_cannot_apply_is_refused(r):
    with pytest.raises(bg.InputError, match=r"Unknown calendar 'XNSY'. Near names: .*XNYS"):
        known(r, calendar="XNSY")
    for series in (r.to_numpy(), r.resample("W").sum()):
        with pytest.raises(bg.InputError, match="one row a trading day"):
            known(series, calendar="XNYS")


def test_the_command_skips_a_holiday_with_or_without_a_calendar(run, file):
    assert "2019-01-02" in run("risk", file, *QUICK, "--horizon=1")[0]
    found = run("risk", file, *QUICK, "--horizon=1", "--calendar=XNYS", "--json")
    assert (found["calendar"], found["risk"][0]["target"]) == ("XNYS", "2019-01-02")


@pytest.mark.parametrize(
    ("frequency", "periods"),
    [("B", 260), ("D", 365), ("W", 52), ("ME", 12), ("QE", 4), ("h", 8760)],
)
def test_the_periods_of_a_year_come_from_the_dates(r, frequency, periods):
    assert (
        known(r.set_axis(pd.date_range("1990", periods=len(r), freq=frequency))).periods_per_year
        == periods
    )


def test_the_term_structure_is_the_closed_form(held, run, file):
    assert held.periods_per_year == known(held.data.to_numpy()).periods_per_year == 252
    table, persistence = held.term_structure(), KNOWN["alpha"] + KNOWN["gamma"] / 2 + KNOWN["beta"]
    steps, usual = table["horizon"], KNOWN["omega"] / (1 - persistence)
    away = held.forecast(1)["variance"][0] - usual
    mean = usual + away * (1 - persistence**steps) / (1 - persistence) / steps
    assert steps.tolist() == [1, 5, 10, 21, 63, 126, 252]
    assert_allclose(table["annualised"], np.sqrt(252 * mean), rtol=1e-6)
    assert_allclose(
        held.term_structure(steps, periods_per_year=365)["annualised"], np.sqrt(365 * mean)
    )
    for each in (held.volatility(), held.forecast(3)):
        assert_allclose(each["annualised"], each["volatility"] * 252**0.5)
    line = bg.plot.term_structure(held, Figure().add_subplot()).lines[0].get_ydata()
    assert_allclose(line[steps - 1], table["annualised"])

    found = run("risk", file, *QUICK, "--horizon=1", "--term-structure", "--json")
    assert found["term_structure"][0]["annualised"] == pytest.approx(found["annualised_volatility"])
    assert (
        "at 365 periods a year (as given)" in run("fit", file, *QUICK, "--periods-per-year=365")[0]
    )
    with pytest.raises(bg.InputError, match="periods_per_year must be a positive number"):
        held.term_structure(periods_per_year=0)


def test_a_workbook_has_real_dates_and_numbers_and_no_formula(run, file, tmp_path):
    found = run(
        "risk", file, *QUICK, "--position=-1e6", "--out", out := tmp_path / "r.xlsx", "--json"
    )
    head, *rows = openpyxl.load_workbook(out).active.iter_rows()
    first = {name.value: cell for name, cell in zip(head, rows[0], strict=True)}
    assert len(rows) == 4
    assert first["es_money"].value == pytest.approx(found["risk"][0]["es_money"], rel=1e-14)
    assert (first["origin"].value, first["origin"].is_date) == (datetime(2018, 12, 31), True)
    assert (first["series"].value, first["series"].data_type) == ("=1+1", "s")

    found = run("fit", file, *QUICK, "--out", out := tmp_path / "fit.csv", "--json")
    table = pd.read_csv(out, index_col="parameter")
    assert table.loc["beta", "estimate"] == pytest.approx(found["parameters"]["beta"]["estimate"])
    assert set(table["series"]) == {"'=1+1"}


def test_odd_cells_survive_in_a_workbook(tmp_path):
    times = pd.to_datetime(["2024-03-01 09:30", None]).tz_localize("Asia/Tokyo")
    table = pd.DataFrame({"{=A1}": ["{=A1}", "007"], "time": times, "x": [np.nan, np.inf]})
    write_table(out := tmp_path / "odd.XLSX", table)
    with out.open("rb") as content:
        cells = list(openpyxl.load_workbook(content).active.values)
    assert cells[1:] == [("{=A1}", datetime(2024, 3, 1, 9, 30), None), ("007", None, "inf")]


def test_the_table_replaces_no_input(run, file, tmp_path):
    before = file.read_bytes()
    for command in ("risk", "fit"):
        assert "would overwrite the input" in run(command, file, "--out", file, status=2)[1]
    assert (
        "End its name in .csv or .xlsx"
        in run("risk", file, "--out", tmp_path / "a.xls", status=2)[1]
    )
    assert file.read_bytes() == before
