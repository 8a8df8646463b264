"""`bayesgarch portfolio` gives what the library does."""

from functools import partial

import pandas as pd
import pytest

import bayesgarch as bg

QUICK = ("--model", "garch", "--method", "mle", "--seed", 1, "--horizon", 1, "--level", 0.99)


@pytest.fixture
def file(market, tmp_path):
    market.to_csv(tmp_path / "prices.csv")
    return tmp_path / "prices.csv"


@pytest.mark.slow
def test_the_flags_are_the_keywords(run, file):
    held = ("--shares", "AAA=60", "--shares", "aaa=40", "--position", "SAP=-800")
    said = ("--currency", "USD", "--currencies", "SAP=EUR", "--group", "SAP=hedge", "--by", "group")
    asked = ("--trade", "BBB=2e3", "--replay", "2019-08-01:2019-08-30", "--json")
    found = run("portfolio", file, *held, *said, *asked, *QUICK)
    assert found["positions"] == pytest.approx({"AAA": 5000, "SAP": -1000})
    assert found["dependence"]["kind"] == "direct"

    options = {"currency": "USD", "currencies": {"SAP": "EUR"}, "model": "garch", "method": "mle"}
    book = bg.portfolio(file, shares={"AAA": 100}, positions={"SAP": -800}, **options, seed=1)
    assert found["risk"][0]["var"] == pytest.approx(book.risk(0.99, 1)["var"][0])
    after = book.what_if({"BBB": 2e3}, 0.99, 1)["var_after"][0]
    assert found["trade"]["risk"][0]["var_after"] == pytest.approx(after)
    lost = book.replay("2019-08-01", "2019-08-30")["loss"].sum()
    assert found["replay"]["loss"] == pytest.approx(lost)
    assert {each["group"] for each in found["groups"]} == {"hedge", "other"}


@pytest.mark.parametrize("name", ["p.xlsx", "p.csv"])
def test_out_gives_the_table_if_it_names_one(run, file, name):
    found = run(
        "portfolio", file, "--weight", "AAA=1", *QUICK, "--out", file.parent / name, "--json"
    )
    read = pd.read_csv if "csv" in name else partial(pd.read_excel, engine="calamine")
    table = read(file.parent / name)
    assert table["var"][0] == pytest.approx(found["risk"][0]["var"])


@pytest.mark.slow
def test_out_keeps_a_folder_from_which_a_later_run_starts(run, file):
    held = ("--shares", "SAP=10", "--currency", "USD", "--currencies", "SAP=EUR", *QUICK, "--json")
    first = run("portfolio", file, *held, "--out", file.parent / "night", "--workers", 1)
    later = run("portfolio", file.parent / "night", *held)
    assert later["positions"] == first["positions"] == pytest.approx({"SAP": 1500})
    assert later["risk"][0]["var"] == pytest.approx(first["risk"][0]["var"])


@pytest.mark.slow
def test_the_other_dependences_fit_their_own_batch(market):
    options = {"method": "mle", "seed": 1, "workers": 1}
    batch = bg.fit_many("garch", market[["AAA", "BBB"]], job="fit", **options)
    held = {"weights": {"AAA": 0.5, "BBB": 0.5}, "dependence": "t"}
    books = bg.portfolio(market, **held, model="garch", **options), bg.portfolio(batch, **held)
    ours, theirs = (each.risk(0.99, 1, paths=5000, seed=1)["var"][0] for each in books)
    assert ours == pytest.approx(theirs)


def test_a_delisting_gives_the_figure_and_status_3(run, market, file):
    market.assign(AAA=market["AAA"][:-2]).to_csv(file)
    found = run(
        "portfolio", file, "--shares", "AAA=1", "--shares", "BBB=1", *QUICK, "--json", status=3
    )
    assert [x["asset"] for x in found["findings"] if x["code"] == "portfolio.delisted"] == ["AAA"]
    assert found["risk"][0]["origin"] == "2019-11-22"


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--weight", "AAA=1", "--shares", "BBB=1"), "Say what is held"),
        (("--shares", "AAA=1,500"), "Write a plain number"),
        (("--shares", "AAA=1", "--currencies", "EUR"), "Expected --currencies NAME="),
        (("--shares", "AAA=1", "--as-of", "last week"), "is not a date"),
        (("--shares", "AAA=1", "--replay", "2019-08-01"), "Write --replay as"),
        (("--shares", "AAA=1", "--by", "sector"), "Choose from: asset, group"),
        (("--shares", "AAA=1", "--trade", "BBB=1", "--backtest"), "--trade does not apply"),
    ],
)
def test_bad_flags_are_refused(run, file, flags, message):
    assert message in run("portfolio", file, *flags, status=2)[1]
