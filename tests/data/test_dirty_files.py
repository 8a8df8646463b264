"""Each file of dirty/ reads as expected.tsv says: as a file, a frame, an update, a batch."""

from pathlib import Path

import pandas as pd
import pytest

import bayesgarch as bg

DIRTY = Path(__file__).parent / "dirty"
EXPECTED = pd.read_csv(DIRTY / "expected.tsv", sep="\t", index_col="file")
OF_ONE_SERIES = EXPECTED.index[EXPECTED["command"].str.match("risk|inspect|backtest")]

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::bayesgarch.FitWarning")]


def table_of(file):
    is_wide_text = file.read_bytes().startswith(b"\xff\xfe")
    return pd.read_csv(file, **({"encoding": "utf-16", "sep": "\t"} if is_wide_text else {}))


def from_file(file, run, folder):
    run("fit", file, "--method", "mle", "--save", folder / "fit.nc")
    return bg.load(folder / "fit.nc")


def from_frame(file, run, folder):
    return bg.model("auto").fit(table_of(file), method="mle")


def by_update(file, run, folder):
    """The fit has seen all but the last 30 rows, and is then given the whole file."""
    bg.model("auto").fit(table_of(file)[:-30], method="mle").save(saved := folder / "fit.nc")
    run("risk", saved, "--update", file, "--horizon", "1", "--save", saved)
    return bg.load(saved)


def in_a_batch(file, run, folder):
    (fit,) = bg.fit_many("auto", [file], method="mle", job="fit", workers=1).fits.values()
    return fit


@pytest.mark.parametrize("way_in", [from_file, from_frame, by_update, in_a_batch])
@pytest.mark.parametrize("name", OF_ONE_SERIES)
def test_it_reads_as_expected(name, way_in, run, tmp_path):
    fit, expected = way_in(DIRTY / name, run, tmp_path), EXPECTED.loc[name]
    assert len(fit.data) == expected["n"]
    assert list(fit.data.index[[0, -1]]) == list(pd.to_datetime(expected[["first", "last"]]))
    assert fit.data.std() == pytest.approx(expected["sd"], rel=1e-3)
    if "VaR as on" in str(expected["also"]):
        clean = from_frame(DIRTY / name.replace(".csv", ".clean.csv"), run, tmp_path)
        assert fit.risk(0.99, 1)["var"][0] == pytest.approx(clean.risk(0.99, 1)["var"][0], rel=0.1)
        assert any(each.code.startswith("mended.") and each.date for each in fit.findings)
        assert not any(each.code.startswith("mended.") for each in clean.findings)


def failures_in(returns, **options):
    found = bg.model("garch").sample_of(returns, **options).findings
    return [(each.code, each.date) for each in found if each.severity == "failure"]


@pytest.mark.parametrize(("days", "factor"), [(5, 0.01), (400, 0.01), (400, 100), (950, 100)])
def test_returns_that_switch_their_unit_fail_with_the_date(days, factor, r):
    mixed = pd.concat([r[:-days], factor * r[-days:]])
    (date,) = [date for code, date in failures_in(mixed) if code == "data.unit"]
    assert abs(pd.Timestamp(date) - r.index[-days]) < pd.Timedelta(days=5)
    assert failures_in(mixed, as_is=True) == []


def test_the_days_after_a_peg_breaks_are_no_other_unit(shared_data):
    franc = bg.read_returns(shared_data / "other_assets_panel.csv.gz", symbol="EURCHF")["2012":]
    for end in franc["2015-01-15":"2015-03-31"].index:
        assert failures_in(pd.Series(franc[:end].to_dict())) == []


def test_zeros_among_published_returns_stay(shared_data):
    bmw = pd.read_csv(shared_data / "bmw_siemens_returns.csv", index_col=0)["bmw"][-2000:]
    assert len(bg.model("garch").sample_of(bmw)) == 2000


def test_a_frozen_feed_ends_with_status_3(r, run, tmp_path):
    prices = 100 * (1 + r.mask(r.index >= r.index[-6], 0) / 100).cumprod()
    prices.to_csv(file := tmp_path / "frozen.csv")
    found = run("risk", file, "--method", "mle", "--horizon", 1, "--json", status=3)["findings"]
    assert "forecast.pause" in [each["code"] for each in found]
