"""What is printed can be read, and what is written can be handed on."""

import os
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayesgarch as bg
from bayesgarch.engine import cache
from bayesgarch.storage import records
from bayesgarch.support.writing import write_table

TESTS = Path(__file__).parents[1]
MLE = ("--model=garch", "--method=mle")


@pytest.fixture
def prices(sp500):
    return (100 * np.exp(sp500[-400:].cumsum() / 100)).rename("Close")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "answer"),
    [
        (["risk"], "1% chance of losing"),
        (["fit"], "The volatility for the day after"),
        (["backtest", "--test-days=40"], "VaR at horizon 1 was exceeded"),
        (["compare", "--test-days=40", "--model=historical"], "forecast best"),
    ],
)
def test_the_answer_comes_first_and_then_what_was_mended(run, prices, tmp_path, command, answer):
    prices["2018-06-12"] *= 10
    prices.to_csv(file := tmp_path / "p.csv")
    out = run(*command, file, *MLE)[0]
    assert answer in out.splitlines()[1]
    assert out.index("───") < out.index("2018-06-12")
    assert "Turned the prices" not in out
    assert "Turned the prices" in str(run(*command, file, *MLE, "--json")["findings"])


def test_a_split_is_settled_by_its_flags(run, prices, tmp_path):
    prices.to_csv(clean := tmp_path / "clean.csv")
    prices["2018-12-31"] /= 4
    prices.to_csv(file := tmp_path / "p.csv")
    out = run("risk", file, "--model=historical", status=3)[0]
    assert out.startswith("A CHECK FAILED")
    assert "--split" in out.split("\n\n")[0]
    sd = run("inspect", clean, "--json")["data"]["sd"]
    for ratio in ("4", "4:1"):
        found = run("inspect", file, f"--split=2018-12-31={ratio}", "--json")
        assert found["data"]["sd"] == pytest.approx(sd)
    assert run("inspect", file, "--as-is", "--json")["data"]["sd"] > 5 * sd
    for wrong, words in (("2018-12-31", "DATE=RATIO"), ("2018-12-31=four", "four")):
        assert words in run("inspect", file, "--split", wrong, status=2)[1]


def test_an_update_takes_a_split_too(run, prices, tmp_path):
    prices[:-1].to_csv(tmp_path / "old.csv")
    (prices[-1:] / 4).to_csv(tmp_path / "new.csv")
    run("fit", tmp_path / "old.csv", *MLE, "--save", tmp_path / "fit.nc")
    update = "fit", tmp_path / "fit.nc", "--update", tmp_path / "new.csv", "--json"
    run(*update, status=3)
    found = run(*update, "--split=2018-12-31=4")
    assert found["data"]["sd"] == pytest.approx(100 * np.log(prices).diff().std())


@pytest.mark.slow
def test_no_output_names_a_folder(run, prices, tmp_path):
    (folder := tmp_path / "clients" / "acme").mkdir(parents=True)
    prices.to_csv(file := folder / "p.csv")
    (splits := folder / "splits.csv").write_text("symbol,date,ratio\np,2018-06-12,1\n")
    (recipe := folder / "own.toml").write_text(run("models", "garch")[0])
    own, fit = ("--model", recipe, "--method=mle", "--json"), folder / "fit.nc"
    printed = [
        run("fit", file, *own, "--split", splits, "--save", fit, "--report", folder / "a.html"),
        run("compare", file, *own, "--model=historical", "--test-days=30"),
        run(
            *("batch", file, folder / "absent.csv", *own, "--job=fit", "--workers=1"),
            *("--split", splits, "--out", folder / "night", "--report", folder / "b.html"),
            status=2,
        ),
    ]
    assert "acme" not in str(printed)
    assert [x.name for x in folder.rglob("*") if x.is_file() and b"acme" in x.read_bytes()] == []
    assert "p.csv" in (folder / "a.html").read_text()


@pytest.mark.parametrize(
    "table",
    [
        pd.DataFrame(np.zeros((1, 16_385))),
        pd.DataFrame({"reason": ["x" * 32_768]}),
        pd.DataFrame({"x" * 32_768: [1.0]}),
    ],
    ids=["columns", "cell", "header"],
)
def test_a_table_that_a_sheet_would_cut_is_refused(table, tmp_path):
    with pytest.raises(bg.InputError, match=r"A sheet holds .* Write a \.csv"):
        write_table(tmp_path / "x.xlsx", table)
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sample", "mark", "offset"),
    [
        ("saved_fits/format2-gjr-t-importance.nc", "bayesgarch", 2048),
        ("saved_dependences/format1/**/*.nc", "bayesgarch_dependence", 1024),
    ],
)
def test_a_damaged_file_is_refused_in_seconds(sample, mark, offset):
    content = max(TESTS.glob(sample), key=lambda each: "dcc" in each.name).read_bytes()
    assert records.read_record(mark, 3, content, "it")
    began = time.monotonic()
    with pytest.raises(bg.InputError, match="damaged"):
        records.read_record(mark, 3, content[:offset] + bytes(512) + content[offset + 512 :], "it")
    assert time.monotonic() - began < 30


def test_a_sound_new_fit_opens_without_a_second_process(r, tmp_path, monkeypatch):
    fit = bg.GARCH().fit(r, method="mle")
    fit.save(tmp_path / "fit.nc")
    monkeypatch.delattr(records, "subprocess")
    assert bg.load(tmp_path / "fit.nc").to_dict() == fit.to_dict()


def test_a_failed_write_to_the_cache_leaves_nothing(tmp_path, monkeypatch):
    def fail(*_):
        raise OSError("No space left on device")

    monkeypatch.setattr(cache, "_private_folder", lambda: tmp_path)
    monkeypatch.setattr(os, "replace", fail)
    assert cache.cached("key", lambda: b"code") == b"code"
    assert not list(tmp_path.iterdir())
