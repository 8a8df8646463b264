"""A fit is updated with new days, in Python and at the command line."""

from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesgarch as bg
from bayesgarch.data.continuation import continued
from bayesgarch.results.updating import extended
from bayesgarch.support.findings import collected_findings
from tests.contract.cases import RECIPES, example_for
from tests.data.gate.known import log_returns, plain_var, var_of

pytestmark = pytest.mark.filterwarnings(
    "ignore::bayesgarch.FitWarning", "error::bayesgarch.DataWarning"
)
SAVED = Path(__file__).parents[2] / "saved_fits"


@pytest.fixture(params=["python", "command"])
def update(request, run, tmp_path):
    """Updates a saved fit by either way, and gives the new fit and all that was said."""

    def update(fit, data):
        fit.save(saved := tmp_path / "fit.nc")
        if request.param == "python":
            with collected_findings() as said:
                fit = bg.load(saved).update(data)
            return fit, [each.text for each in said]
        data.to_csv(today := tmp_path / "today.csv", index=data.index.dtype.kind == "M")
        command = ["risk", saved, "--update", today, "--save", saved, "--horizon", 1, "--json"]
        try:
            said = run(*command)["warnings"]
        except AssertionError as refusal:
            assert len(bg.load(saved).data) == len(fit.data)
            raise bg.InputError(run(*command[:-1], status=2)[1]) from refusal
        return bg.load(saved), said

    return update


@pytest.fixture
def friday(known, spx):
    return known.fit(spx[:"2018-12-21"], input="prices")


@pytest.mark.parametrize("stated", [{}, {"input": "prices"}])
def test_the_loss_of_the_first_new_day_counts(stated, spx):
    fit = bg.model("gjr-t").fit(spx["2015":"2018-12-21"], input="prices", method="mle")
    fit = fit.update(spx["2018-12-24":], refit=False, **stated)
    assert (len(fit.data), var_of(fit)) == (1005, pytest.approx(4.372, abs=2e-3))


@pytest.mark.slow
@pytest.mark.parametrize("first", ["2018-12-24", "2018-12-21", "2018-12-20", "2015"])
def test_one_new_price_is_enough_and_earlier_ones_do_no_harm(first, update, friday, spx):
    fit, said = update(friday, spx[first:"2018-12-24"])
    assert var_of(fit) == pytest.approx(plain_var(log_returns(spx[:"2018-12-24"])))
    assert said == []


def test_a_file_that_skips_the_fits_last_day_counts_no_move_twice(update, friday, spx):
    fit, said = update(friday, spx["2018-12-18":].drop("2018-12-21"))
    assert_allclose(fit.data, log_returns(spx), atol=1e-11)
    assert said == []


@pytest.mark.parametrize("rows", [1, 2, 3, 50])
def test_a_corrected_price_is_named(rows, update, known, spx):
    wrong = spx[:"2018-12-21"].copy()
    wrong.iloc[-1] *= 0.9
    corrected = spx[: "2018-12-21" if rows == 1 else "2018-12-24"][-rows:]
    fit, said = update(known.fit(wrong, input="prices"), corrected)
    assert var_of(fit) == pytest.approx(plain_var(log_returns(spx[: corrected.index[-1]])))
    assert said == []
    assert "Took the fitted day 2018-12-21 as the new data have it." in fit.notes


def test_a_revision_of_an_earlier_day_is_refused(update, friday, spx):
    revised = spx["2018-12":].mask(lambda p: p.index == "2018-12-19", 2480.0)
    with pytest.raises(bg.InputError, match=r"2018-12-19 was revised.*afresh"):
        update(friday, revised)
    with pytest.raises(bg.InputError, match=r"2018-12-21 was revised.*one more earlier price"):
        update(friday, spx["2018-12-21":] / 4)


def test_prices_adjusted_for_a_dividend_or_a_split_give_the_true_returns(update, friday, spx):
    fit, said = update(friday, 0.995 * spx["2018-12-21":])
    assert_allclose(fit.data, log_returns(spx), atol=1e-11)
    assert "2018-12-21 was revised" in said[0]
    fit, said = update(friday, spx["2018-12-20":"2018-12-24"] / 4)
    fit, more = update(fit, spx["2018-12-26":] / 4)
    assert_allclose(fit.data, log_returns(spx), atol=1e-11)
    assert said == more == []


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda p: p[-2:], "gap of 7 days between 2018-12-21 and 2018-12-28"),
    ],
)
def test_what_is_odd_about_the_new_days_is_named(change, message, update, friday, spx):
    assert message in " ".join(update(friday, change(spx["2018-12-24":]))[1])


@pytest.mark.parametrize("price", [0.0, -5.0])
def test_a_faulty_price_is_not_taken_for_a_return(price, update, friday, spx):
    with pytest.raises(bg.InputError, match=r"2018-12-26.*positive"):
        update(
            friday, spx["2018-12-24":"2018-12-26"].mask(lambda p: p.index == "2018-12-26", price)
        )


@pytest.mark.parametrize("rows", [1, 5])
def test_running_the_job_twice_adds_nothing(rows, update, friday, spx):
    fit, said = update(friday, spx[:"2018-12-21"][-rows:])
    assert var_of(fit) == pytest.approx(var_of(friday))
    assert said == ["The new data hold nothing after 2018-12-21, so nothing was added."]
    assert fit.warnings == []


@pytest.mark.slow
def test_returns_from_a_file_of_prices_go_on_with_either(update, known, spx, tmp_path):
    spx.to_csv(tmp_path / "spx.csv")
    returns = bg.read_returns(tmp_path / "spx.csv")
    fit = known.fit(returns["2016":"2018-12-21"])
    own = log_returns(spx).rename("x")
    for new in (
        spx[-5:-4].rename("x"),
        own[-4:-3],
        spx[-3:-2],
        returns[-2:-1].rename("x"),
        own[-1:],
    ):
        fit, said = update(fit, new)
        assert said == []
    assert var_of(fit) == pytest.approx(plain_var(own))


def test_the_prices_behind_returns_survive_pandas_and_mislead_no_other_series(known, spx, tmp_path):
    for name, prices in (("a", spx), ("b", spx**2)):
        prices.to_csv(tmp_path / f"{name}.csv")
    both = pd.concat({name: bg.read_returns(tmp_path / f"{name}.csv") for name in "ab"}, axis=1)
    both = both[:-1]
    assert_allclose(known.fit(both["a"]).update(spx[-1:]).data, log_returns(spx), atol=1e-11)
    with pytest.raises(bg.InputError, match="Include that day's price"):
        known.fit(both["b"]).update(spx[-1:] ** 2)


def test_a_fit_of_prices_still_takes_returns(friday, spx):
    returns = log_returns(spx)
    assert var_of(friday.update(returns[-5:])) == pytest.approx(plain_var(returns))


def test_a_fit_of_plain_returns_takes_no_prices_unasked(update, known, spx):
    fit = known.fit(log_returns(spx)[:-5])
    with pytest.raises(bg.InputError, match=r"look like prices.*2018-12-21"):
        update(fit, spx[-5:-4].rename("x"))
    with pytest.raises(bg.InputError, match="already runs to"):
        update(known.fit(spx, input="prices"), spx[:1])
    with pytest.warns(bg.DataWarning, match="like gross returns"):
        assert (
            fit.update(1 + spx.pct_change()[-5:-3].rename("x")).findings[-1].severity == "failure"
        )


def test_a_value_that_could_be_either_is_taken_as_the_fits_were_or_asked_about(known, spx):
    rate = spx / spx.iloc[-1] * 1.1
    fit = known.fit(rate[:-1], input="prices").update(rate[-1:])
    assert fit.data.iloc[-1] == pytest.approx(log_returns(spx).iloc[-1])
    with pytest.raises(bg.InputError, match="could be prices or returns"):
        fit.update(pd.Series({"2019-01-02": 0.3}))


@pytest.mark.parametrize("day", ["02/01/2019", "01/02/2019", 20190102, pd.Period("2019-01-02")])
def test_the_date_of_one_new_price_is_read_by_the_fits_last_day(day, known, spx):
    fit = known.fit(spx.tz_localize("America/New_York"), input="prices")
    updated = fit.update(pd.Series({day: 2510.03}))
    assert updated.data.index[-1] == pd.Timestamp("2019-01-02", tz="America/New_York")


@pytest.mark.parametrize("day", ["02/01/2019", "01/02/2019", "20190102"])
def test_a_file_of_one_row_is_read_as_the_fit_suggests(day, known, spx, run, tmp_path):
    known.fit(spx.rename("SPX"), input="prices").save(tmp_path / "fit.nc")
    (tmp_path / "today.csv").write_text(f"date,DAX,SPX\n{day},10580.19,2510.03\n")
    found = run("risk", tmp_path / "fit.nc", "--update", tmp_path / "today.csv", "--json")
    assert (found["data"]["last"], found["warnings"]) == ("2019-01-02", [])


@pytest.mark.slow
def test_a_fit_saved_without_its_last_price_says_what_it_needs(update):
    fit = bg.load(SAVED / "format1-egarch.nc")
    vars(fit._sample.origin).update(input="prices")
    last, following = fit.data.index[-1], fit.forecast(2)["target"].tolist()
    with pytest.raises(bg.InputError, match=f"{last.date()}.*Include that day's price"):
        update(fit, pd.Series([2020.0], following[:1], name="close"))
    fit, _ = update(fit, pd.Series([2000.0, 2020.0], [last, following[0]], name="close"))
    fit, _ = update(fit, pd.Series([2000.0], following[1:], name="close"))
    assert_allclose(fit.data[-2:], [100 * np.log(1.01), -100 * np.log(1.01)])


@pytest.mark.parametrize("first", [0, 500, 1002])
def test_undated_prices_are_matched_by_their_values(first, update, known, spx):
    prices = spx.reset_index(drop=True)
    fit, _ = update(known.fit(prices[:1002], input="prices"), prices[first:].reset_index(drop=True))
    assert_allclose(fit.data, log_returns(spx), atol=1e-11)
    assert fit.data.index.tolist() == list(range(1, len(spx)))


def test_round_lots_that_agree_by_chance_are_new():
    model, lots = bg.model("acd"), 100.0 * np.random.default_rng(0).geometric(0.5, 300)
    assert len(extended(model, model.prepare(lots), lots[-3:], {})) == 303
    assert len(extended(model, model.prepare(lots[:-3]), lots[-50:], {})) == 300


def test_an_undated_revision_is_named_too(known, r):
    with pytest.raises(bg.InputError, match="899 was revised"):
        known.fit(r[:900].to_numpy()).update(r.mask(r.index == r.index[899], 5).to_numpy())


def splits(rng, first, stop):
    """Stretches that cover the rows from `first` to `stop`, some from a little earlier."""
    cuts = np.unique([first, stop, *rng.integers(first, stop, rng.integers(1, 8))])
    return [slice(a - rng.integers(4), b) for a, b in pairwise(cuts)]


@pytest.mark.slow
@pytest.mark.parametrize("method", ["mle", "nuts"])
def test_any_split_of_the_new_prices_equals_one_update(method, spx):
    model, prices = bg.model("gjr-t"), spx[:700]
    fit = model.fit(prices[:688], input="prices", method=method, seed=1)
    at_once = fit.update(prices[688:], refit=False)
    for seed in range(5):
        stepped = fit
        for rows in splits(np.random.default_rng(seed), 688, 700):
            stepped = stepped.update(prices[rows], refit=False)
        assert_allclose(stepped.summary(), at_once.summary(), rtol=1e-8)
        assert var_of(stepped) == pytest.approx(var_of(at_once), rel=1e-8)
        assert stepped.warnings == at_once.warnings


@pytest.mark.slow
@pytest.mark.parametrize("name", RECIPES)
def test_every_model_sees_the_same_days_in_any_split(name):
    model, rng = bg.model(name), np.random.default_rng(list(name.encode()))
    data, further = example_for(model, 140)
    stated = {}
    if not (model.intraday or model.upper_tail):
        data, stated = 100 * np.exp(data.cumsum() / 100), {"input": "prices"}

    def part(rows):
        # A regressor with dates of its own goes in whole.
        return {key: x[rows] if len(x) == len(data) else x for key, x in further.items()}

    sample = model.prepare(data[:120], **stated, **part(slice(120)))
    model = model.bound_to(sample) if model.has_parameters else bg.GARCH()
    for rows in splits(rng, 120, 140):
        sample = extended(model, sample, data[rows], part(rows))
    whole = model.prepare(data, **stated, **further)
    pd.testing.assert_frame_equal(sample.frame, whole.frame, check_freq=False)
    assert sample.warnings == whole.warnings


def test_further_columns_are_needed_only_for_the_new_days_and_compared_on_the_others(spx):
    model, measure = bg.model("realized-garch"), (log_returns(spx) ** 2).ewm(alpha=0.3).mean()
    seen = model.prepare(spx[:-1], input="prices", realized=measure)

    def said(realized):
        return " ".join(extended(model, seen, spx[-9:], {"realized": realized}).warnings)

    assert said(measure[-1:]) == ""
    assert "2018-12-27 was revised" in said(measure.mask(measure.index == "2018-12-27", 3))
    rescaled = extended(model, seen, spx[-9:], {"realized": measure[-1:] / 1e4})
    assert rescaled.frame["realized"].iloc[-1] == pytest.approx(measure.iloc[-1])
    assert extended(model, seen, spx[-9:], {"realized": measure[:-1]}).missing_measures == 1
    short = model.prepare(spx[:-3], input="prices", realized=measure[:-3])
    later = extended(model, short, spx[-3:], {"realized": measure})
    assert_allclose(later.observed, log_returns(spx), atol=1e-11)


@pytest.fixture(scope="module")
def bars():
    """Ninety days of 79 prices."""
    days = pd.bdate_range("2020-01-01", periods=90)
    times = pd.DatetimeIndex(
        [day + pd.Timedelta(minutes=m) for day in days for m in range(570, 961, 5)]
    )
    moves = np.random.default_rng(3).normal(0, 1e-3, len(times))
    return pd.Series(100 * np.exp(moves.cumsum()), times, name="close")


def test_curves_name_a_revised_close_and_a_missing_one(bars):
    model = bg.model("rho-garch")
    seen = model.prepare(bars[:-79])
    model = model.bound_to(seen)
    revised = bars[-158:].mask(lambda each: each.index == bars.index[-80], bars.iloc[-80] * 1.02)
    assert "2020-05-04 was revised" in " ".join(extended(model, seen, revised, {}).warnings)
    of_table = model.prepare(bg.Curves.from_prices(bars[:-158]).to_pandas())
    with pytest.raises(bg.InputError, match=r"2020-05-01.*Include that day's prices"):
        extended(model, of_table, bars[-158:], {})


@pytest.mark.parametrize("name", ["realized-garch", "rho-garch"])
def test_a_file_of_one_day_updates_a_model_of_intraday_prices(name, bars, tmp_path):
    for file, rows in (("old", bars[:-79]), ("new", bars[-79:])):
        rows.to_csv(tmp_path / f"{file}.csv")
    model = bg.model(name)
    seen = model.read(tmp_path / "old.csv")
    model = model.bound_to(seen)
    later = continued(seen, model.read(tmp_path / "new.csv", after=seen))
    assert_allclose(later.observed, log_returns(bars.groupby(bars.index.date).last()), atol=1e-11)


def test_one_new_bar_updates_a_realized_model(run, tmp_path):
    from arch.data import sp500

    bars, saved = sp500.load()[-400:], tmp_path / "fit.nc"
    for file, rows in (("all", bars), ("old", bars[:-1]), ("new", bars[-1:])):
        rows.to_csv(tmp_path / f"{file}.csv")
    model = ["--model", "realized-garch", "--method", "mle", "--horizon", 1, "--json"]
    run("risk", tmp_path / "old.csv", *model, "--save", saved)
    updated = run("risk", saved, "--update", tmp_path / "new.csv", *model[4:])
    fresh = run("risk", tmp_path / "all.csv", *model)
    assert updated["data"] == pytest.approx(fresh["data"])
    assert updated["risk"][0]["var"] == pytest.approx(fresh["risk"][0]["var"], rel=1e-3)
