"""The command line, as users run it."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesgarch as bg
from bayesgarch.modelling import catalogue


@pytest.fixture(scope="module")
def prices(r):
    close = pd.concat([pd.Series([0.0], [r.index[0] - pd.Timedelta(days=1)]), r]).cumsum()
    table = pd.DataFrame({"Close": 100 * np.exp(close / 100)}).rename_axis("Date")
    return table.assign(Monday=(table.index.day_of_week == 0).astype(int))


@pytest.fixture
def file(prices, tmp_path):
    prices.to_csv(tmp_path / "prices.csv.gz")
    return tmp_path / "prices.csv.gz"


@pytest.mark.slow
def test_risk_prints_the_promised_json_and_what_python_gives(run, file, r):
    found = run("risk", file, "--seed", 1, "--position", 1e6, "--json")
    assert found["data"] == {
        "n": 1000,
        "first": str(r.index[0].date()),
        "last": "2018-12-31",
        "column": "Close",
        "input": "prices",
        "sd": pytest.approx(r.std()),
    }
    assert (found["method"], found["warnings"]) == ("nuts", [])
    assert {"max_rhat", "min_ess_bulk", "divergences"} <= found["diagnostics"].keys()
    assert found["timing"].keys() == {"compile", "sample"}

    fit = bg.model(found["model"]).fit(r, seed=1)
    assert found["parameters"]["beta"]["se"] == pytest.approx(fit.summary().loc["beta", "se"])
    for row, expected in zip(found["risk"], fit.risk().itertuples(), strict=True):
        assert (row["level"], row["horizon"]) == (expected.level, expected.horizon)
        assert row["es_interval"] == pytest.approx([expected.es_lower, expected.es_upper])
        assert row["var_money"] == pytest.approx(-1e6 * np.expm1(-expected.var / 100))


def test_people_get_the_same_figures(run, file):
    arguments = ("risk", file, "--method", "mle", "--level", 0.99, "--horizon", 1)
    row, (out, _) = run(*arguments, "--json")["risk"][0], run(*arguments)
    assert f"{row['var']:.3f}" in out
    assert "{:.3f} to {:.3f}".format(*row["es_interval"]) in out


@pytest.mark.slow
def test_fit_takes_changes_fixed_values_and_regressors(run, file):
    options = ["--model", "garch", "--set", "p=2", "--fix", "mu=0", "--exog", "monday"]
    found = run("fit", file, *options, "--method", "mle", "--checks", "--json")
    assert list(found["parameters"]) == ["mu", "mean_Monday", "omega", "alpha_1", "alpha_2", "beta"]
    assert found["parameters"]["mu"]["estimate"] == 0
    assert {"se", "se_robust", "se_opg"} <= found["parameters"]["beta"].keys()
    assert {"derived", "residual_tests", "predictive_check"} <= found.keys()
    freed = run("fit", file, "--model", "ewma", "--fix", "alpha=free", "--method", "mle", "--json")
    assert freed["parameters"]["alpha"]["se"] > 0


def test_a_failed_fit_is_printed_marked_and_exits_with_3(run, file):
    out, err = run("risk", file, "--draws", 20, "--tune", 20, "--seed", 1, status=3)
    assert "NOT CONVERGED" in out
    assert "VaR and ES" in out
    assert "Try more draws" in err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--column", "Clse"], "Did you mean 'Close'"),
        (["--model", "garch-x"], "Unknown model"),
        (["--model", "absent.toml"], "no recipe at"),
        (["--model", "garch", "--set", "order=2"], "Unknown option"),
        (["--set", "p=2"], "Name the model to change"),
        (["--fix", "mu=0"], "Name the model to change"),
        (["--set", "p"], "NAME=VALUE"),
        (["--model=garch", "--set", "priors.alhpa=Beta(alpha=1, beta=2)"], "Did you mean 'alpha'"),
        (["--model", "garch", "--fix", "alpha=high"], "finite number"),
        (["--level", "0.01"], "Did you mean 0.99"),
        (["--start", "2018-12-12"], "only 13 observations"),
        (["--model", "garch", "--realized", "Monday"], "takes no realized"),
        (["--method", "mle", "--chains", "2"], "setting of NUTS"),
        (["--update", "more.csv"], "unless FILE is a saved fit"),
        (["--save", "no/such/folder.nc"], "folder that exists"),
        (["--colour"], "No such option"),
    ],
)
def test_a_mistake_gets_one_message_and_status_2(arguments, message, run, file):
    out, err = run("risk", file, *arguments, status=2)
    assert out == ""
    assert message in err


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (None, "absent.csv"),
        ("return\n" + "0.1\n-0.2\n" * 99 + "inf\n0.3\n", "must be finite"),
        ("close\n" + "5\n" * 99, "constant|same"),
    ],
)
def test_a_bad_file_gets_one_message_and_status_2(content, message, run, tmp_path):
    if content:
        (tmp_path / "absent.csv").write_text(content)
    _, err = run("risk", tmp_path / "absent.csv", status=2)
    assert pd.Series([err]).str.contains(message).item()
    assert err.count("\n") == 1


@pytest.mark.slow
def test_a_daily_job_adds_rows_to_yesterdays_fit(run, file, prices, tmp_path):
    saved, today = tmp_path / "fit.nc", tmp_path / "today.csv"
    first = run("risk", file, "--end", "2018-12-27", "--seed", 1, "--save", saved, "--json")
    assert run("risk", saved, "--json")["risk"] == first["risk"]

    (prices[-9:] ** 2).to_csv(today)
    assert "differs from the fitted data" in run("risk", saved, "--update", today, status=2)[1]
    assert "does not apply" in run("risk", saved, "--model", "garch", status=2)[1]

    prices[-2:].to_csv(today)
    updated = run("risk", saved, "--update", today, "--save", saved, "--json")
    fresh = run("risk", file, "--seed", 1, "--json")
    assert updated["data"] == pytest.approx(fresh["data"])
    assert updated["risk"][0]["var"] == pytest.approx(fresh["risk"][0]["var"], rel=0.005)
    assert "nothing was added" in run("risk", saved, "--update", file, "--json")["warnings"][0]


def test_backtest_writes_forecasts_that_assess_reads(run, file, tmp_path):
    out = tmp_path / "forecasts.csv"
    options = ["--test-days", 120, "--window", 500, "--level", 0.95, "--method", "mle"]
    ours = run("backtest", file, *options, "--forecasts", out, "--json")["backtest"][0]
    table = pd.read_csv(out)
    assert list(table)[:8] == [
        "origin",
        "target",
        "level",
        "return",
        "var",
        "es",
        "pit",
        "log_score",
    ]
    assert ours["hits"] == (-table["return"] > table["var"]).sum() > 0

    columns = ["--date-column", "target", "--column", "return", "--es", "es", "--pit", "pit"]
    theirs = run("assess", out, "--level", 0.95, *columns, "--json")["backtest"][0]
    assert theirs["losses"]["fz0"] == pytest.approx(ours["losses"]["fz0"])
    assert "overwrite the input" in run("backtest", file, "--forecasts", file, status=2)[1]


@pytest.mark.slow
def test_compare_sets_methods_side_by_side(run, file):
    models = ["--model", "garch-t:nuts", "--model", "garch-t:mle", "--model", "garch:mle"]
    arguments = ["compare", file, *models, "--test-days", 80, "--seed", 1]
    ranking = run(*arguments, "--json")["ranking"]
    assert {row["model"]: row["method"] for row in ranking}["garch-t:nuts"] == "nuts"
    assert f"{ranking[0]['model']} forecast best" in run(*arguments)[0]


def test_simulate_writes_a_file_that_fit_recovers(run, tmp_path):
    truth = {"mu": 0.1, "omega": 0.1, "alpha": 0.15, "beta": 0.75}
    fixes = [f"--fix={name}={value}" for name, value in truth.items()]
    out = tmp_path / "simulated.csv"
    run("simulate", "--model", "garch", *fixes, "--days", 5000, "--seed", 1, "--out", out)
    found = run("fit", out, "--model", "garch", "--method", "mle", "--json")["parameters"]
    assert all(abs(found[k]["estimate"] - v) < 3 * found[k]["se"] for k, v in truth.items())


def test_a_printed_recipe_can_be_used_as_a_model(run, tmp_path):
    assert [line.split()[0] for line in sorted(run("models")[0].splitlines())] == catalogue.names()
    (tmp_path / "mine.toml").write_text(run("models", "gjr-skewt")[0])
    assert bg.model(tmp_path / "mine.toml") == bg.GARCH(volatility="gjr", innovations="skewt")


def test_a_baseline_gives_risk_too(run, file, r):
    row = run("risk", file, "--model", "historical", "--level", 0.99, "--json")["risk"][0]
    assert_allclose(row["var"], np.sort(-r[-250:])[-3])


def test_text_from_a_file_cannot_steer_the_terminal(run, prices, tmp_path):
    name = "[red]close\x1b[2J"
    prices[["Close"]].set_axis([name], axis=1).to_csv(tmp_path / "odd.csv")
    out, _ = run("inspect", tmp_path / "odd.csv")
    assert "[red]close" in out
    assert "\x1b" not in out


@pytest.mark.slow
@pytest.mark.parametrize("command", [["--help"], ["risk", "--help"], ["models"], ["inspect"]])
def test_light_commands_import_no_pymc(command, file):
    arguments = [*command, file] if command == ["inspect"] else command
    python = [sys.executable, "-X", "importtime", "-m", "bayesgarch"]
    imported = subprocess.run(
        [*python, *arguments], capture_output=True, text=True, check=True
    ).stderr
    assert "bayesgarch.cli" in imported
    assert "pytensor" not in imported
    assert "pymc" not in imported


@pytest.mark.slow
def test_the_crash_model_on_twenty_years_of_the_dax(run, shared_data):
    period = ["--start", "1996-01-01", "--end", "2015-12-31", "--seed", 1]
    found = run("risk", shared_data / "dax_daily.csv", "--model", "cgarch-s", *period, "--json")
    assert found["diagnostics"]["max_rhat"] < 1.01
    assert found["diagnostics"]["divergences"] == 0
    assert all(
        row["var_interval"][0] < row["var"] < row["var_interval"][1] for row in found["risk"]
    )


@pytest.mark.slow
def test_no_model_is_auto_whatever_else_is_given(run, file):
    def result(*words):
        return run(*words, "--seed", 1, "--json") | {"timing": None}

    for words in (
        ("fit", file, "--method", "mle"),
        ("fit", file, "--method", "mle", "--set", "daily=false"),
        ("simulate", "--days", 5),
        ("simulate", "--days", 5, "--like", file),
    ):
        assert result(*words) == result(*words, "--model", "auto")
