"""A batch remembers the last earlier day, and its page shows what has changed since."""

import pandas as pd
import pytest

import bayesgarch as bg

pytestmark = pytest.mark.filterwarnings("ignore::bayesgarch.FitWarning")
OPTIONS = {"method": "mle", "level": 0.99, "horizon": 1, "workers": 1, "input": "percent"}


def night(series, folder, **options):
    return bg.fit_many("garch", series, out=folder, **OPTIONS, **options)


def rows(batch):
    return batch.summary().set_index("asset")


@pytest.mark.slow
def test_changes_and_exceedances_are_against_the_last_earlier_day(r, tmp_path):
    crashed = r.where(r.index != r.index[-1], -9.0)
    first = night({"calm": r[:-1], "crash": r[:-1], "skipped": r[:-2]}, tmp_path)
    assert rows(first)[["previous_var", "exceeded"]].isna().all(axis=None)
    series = {"calm": r, "crash": crashed, "skipped": crashed}
    for _ in range(2):  # a second run on the same day changes nothing
        batch = night(series, tmp_path)
        assert rows(batch)["previous_var"].tolist() == rows(first)["var"].tolist()
        assert rows(batch)["exceeded"].tolist() == [False, True, pd.NA]
    bg.fit_many("garch", series, job="fit", out=tmp_path, method="mle", input="percent", workers=1)
    assert rows(night(series, tmp_path, seed=5))["previous_es"].equals(rows(batch)["previous_es"])

    bg.write_report(batch, page := tmp_path / "morning.html")
    change = rows(batch).loc["crash", "var"] / rows(first).loc["crash", "var"] - 1
    assert "On the last day 1 of 2 exceeded their 99% VaR" in page.read_text()
    assert f">{change:+.1%}<" in page.read_text()


def test_a_night_that_failed_loses_no_earlier_figure(r, tmp_path):
    first = night({"a": r[:-1]}, tmp_path)
    bg.write_report(night({"a": 0 * r}, tmp_path), page := tmp_path / "morning.html")
    assert "Of 1 asset, 1 failed." in page.read_text()
    assert rows(night({"a": r}, tmp_path))["previous_var"]["a"] == rows(first)["var"]["a"]


def test_a_calendar_tells_one_stale_day_and_needs_no_refit(r, tmp_path):
    series = {"a": r, "b": r[:-1]}
    assert night(series, tmp_path).warnings == []
    batch = night(series, tmp_path, calendar="XNYS")
    assert "1 weekday before the batch's latest day" in batch.warnings[0]
    assert rows(batch)[["action", "target"]].loc["a"].tolist() == ["reused", "2019-01-02"]
    assert batch.fits["a"].calendar == "XNYS"


@pytest.mark.parametrize(
    "job", [("--horizon=1",), ("--job=fit",), ("--job=backtest", "--test-days=5")]
)
def test_every_job_has_a_page_which_may_go_into_a_new_folder(run, file, tmp_path, job):
    asked = ("batch", file, "--model=garch", "--method=mle", "--workers=1", *job)
    run(*asked, "--out", tmp_path / "new", "--report", page := tmp_path / "new" / "page.html")
    assert "Of 1 asset, none is failed, flagged or stale." in page.read_text()
    assert "would overwrite the input" in run(*asked, "--report", file, status=2)[1]
