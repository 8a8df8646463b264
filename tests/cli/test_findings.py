"""Every command lists its findings, and ends with status 3 if and only if one is a failure."""

import json

import numpy as np
import pandas as pd
import pytest
import typer

import bayesgarch as bg
from bayesgarch.cli import app, main

MLE = "--model garch --method mle --seed 1"
# Too short a run to pass its checks.
FAILING = "--model garch --draws 15 --tune 15 --chains 2 --seed 1"
BOOK = "book.csv --workers 1 --weight a=0.5 --weight b=0.5"
SOUND = [
    f"risk a.csv {MLE} --horizon 1",
    f"fit a.csv {MLE}",
    "inspect a.csv",
    f"backtest a.csv {MLE} --test-days 5",
    "compare a.csv --model garch:mle --model historical --test-days 5",
    "assess a.csv --column return --level 0.99",
    "simulate --days 5 --seed 1",
    "models",
    f"batch book.csv {MLE} --horizon 1 --workers 1",
    f"portfolio {BOOK} {MLE} --horizon 1 --paths 5000",
    "measures minutes.csv",
    "trades minutes.csv --daily",
    "curves minutes.csv",
    "aggregated-var minutes.csv --rule point",
    "hurst minutes.csv --rule point",
]
FAILED = [
    f"risk a.csv {FAILING} --horizon 1",
    f"fit a.csv {FAILING}",
    f"backtest a.csv {FAILING} --test-days 5",
    f"compare a.csv {FAILING} --model historical --test-days 5",
    f"batch book.csv {FAILING} --horizon 1 --workers 1",
    f"portfolio {BOOK} {FAILING} --horizon 1 --paths 5000",
    f"portfolio {BOOK} {FAILING} --test-days 5",
]


@pytest.fixture(autouse=True)
def _files(r, tmp_path, monkeypatch):
    """The daily files have a gap of two months, whose days count as missing."""
    monkeypatch.chdir(tmp_path)
    gappy = pd.concat([r[-600:-300], r[-260:]])
    prices = 100 * np.exp(
        pd.DataFrame({"a": gappy, "b": gappy + r.shift(7)}).dropna().cumsum() / 100
    )
    prices.to_csv("book.csv")
    pd.DataFrame({"close": prices["a"], "return": gappy, "var": 2.5}).to_csv("a.csv")
    days = pd.bdate_range("2024-01-01", periods=70).to_numpy()
    stamps = (days[:, None] + np.arange(570, 960, 10).astype("m8[m]")).ravel()
    moves = np.random.default_rng(1).normal(0, 1e-3, len(stamps))
    minutes = pd.DataFrame({"price": 100 * np.exp(moves.cumsum())}, stamps)
    minutes.rename_axis("time").to_csv("minutes.csv")


def test_no_command_is_left_out():
    assert {each.split()[0] for each in SOUND} == set(typer.main.get_command(app).commands)


@pytest.mark.parametrize("command", SOUND + FAILED)
def test_the_status_follows_from_the_findings(command, capsys):
    with pytest.raises(SystemExit) as exit:
        main([*command.split(), "--json"])
    out, err = capsys.readouterr()
    found = json.loads(out)
    findings = found["findings"]
    assert exit.value.code == (3 if command in FAILED else 0)
    assert any(each["severity"] == "failure" for each in findings) == (command in FAILED)
    for each in findings:
        assert (
            {"severity", "code", "text"}
            <= each.keys()
            <= {"severity", "code", "text", "date", "asset"}
        )
        assert "." in each["code"]
    warnings = {each["text"] for each in findings if each["severity"] != "note"}
    notes = {each["text"] for each in findings if each["severity"] == "note"}
    assert (warnings, notes) == (set(found.get("warnings", ())), set(found.get("notes", ())))
    assert all(f"Warning: {each}" in err for each in warnings)
    if "a.csv" in command:
        assert "mended.gap" in {each["code"] for each in findings}


def test_a_portfolios_backtest_is_judged_by_its_own_fits(run, monkeypatch):
    """Not by those to all days, which it does not use."""
    run(*f"batch book.csv {MLE} --job fit --workers 1 --out folder".split())
    failure = bg.Finding.failure("fit.optimiser", "It did not converge.")
    monkeypatch.setattr(bg.Fit, "_failures", [failure])
    held = ("portfolio", "folder", "--weight", "a=1", "--dependence=resample", "--json")
    run(*held, "--horizon", 1, "--paths", 5000, status=3)
    assert "a: It did not converge." in run(*held, "--test-days", 5)["warnings"]
