"""A dependence is saved with its batch, shown by the command, and put in a report."""

import shutil

import arviz as az
import h5py
import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import bayesgarch as bg
from tests.portfolios import loops
from tests.portfolios.conftest import joined

pytestmark = pytest.mark.xdist_group("dcc")
HELD = {"S000": 1.0, "S004": -0.5, "S007": 0.5}
FLAGS = [f"--weight={name}={weight}" for name, weight in HELD.items()]


def batch(table, folder, model="garch-t"):
    options = {"job": "fit", "method": "mle", "input": "percent", "workers": 1, "seed": 1}
    return bg.fit_many(model, table[list(HELD)], out=folder, **options)


def held(folder, **options):
    return bg.portfolio(folder, HELD, dependence="dcc", **options)


@pytest.fixture(scope="module")
def made(moving, tmp_path_factory):
    folder = tmp_path_factory.mktemp("batch")
    return folder, held(batch(moving[:-5], folder))


@pytest.fixture
def folder(made, tmp_path):
    return shutil.copytree(made[0], tmp_path / "batch")


def the_file(folder):
    (found,) = (folder / "dependence").iterdir()
    return found


@pytest.mark.slow
def test_the_folder_gives_the_same_figures_with_no_refit(made, folder, monkeypatch):
    monkeypatch.setattr("bayesgarch.portfolios.dcc.dependence.estimate_dynamics", pytest.fail)
    again = held(folder)
    assert again.risk(horizon=1).equals(made[1].risk(horizon=1))
    assert again.to_dict() == made[1].to_dict()
    assert az.from_netcdf(the_file(folder))["posterior"]["a"] == again.summary()["estimate"]["a"]
    other_weights = bg.portfolio(folder, dict.fromkeys(HELD, 2), dependence="dcc")
    assert other_weights.summary().equals(again.summary())


def test_the_next_night_only_adds_its_days(made, folder, moving):
    batch(moving, folder)
    later = held(folder)
    assert later.summary().equals(made[1].summary())
    assert later.diagnostics["days_since_fit"] == 5
    a, b, _ = later.summary()["estimate"]
    expected = loops.correlations(later.residuals.to_numpy(), a, b, fitted=-5)[-1]
    assert_allclose(later.correlation(), expected, atol=2e-3)
    assert "days_since_fit" not in held(folder, refit=True).diagnostics
    assert "days_since_fit" not in held(folder).diagnostics


@pytest.mark.slow
@pytest.mark.parametrize("change", ["restated", "older than a year", "other options"])
def test_it_is_estimated_again_when_it_no_longer_applies(made, folder, moving, change):
    if change == "restated":
        restated = moving.copy()
        restated.iloc[400, 0] -= 10
        batch(restated, folder)
    elif change == "older than a year":
        held(batch(moving[:-251], folder))
        batch(moving, folder)
    later = held(folder, dependence_days=500 if change == "other options" else None)
    assert "days_since_fit" not in later.diagnostics
    assert not later.summary().equals(made[1].summary())


def test_a_damaged_file_is_replaced_and_a_newer_one_is_left_alone(made, folder):
    file = the_file(folder)
    file.write_bytes(file.read_bytes()[:5000])
    with pytest.warns(bg.FitWarning, match="is damaged, so the dependence was estimated again"):
        assert_allclose(held(folder).summary(), made[1].summary(), rtol=1e-6)
    with h5py.File(file, "r+") as content:
        content.attrs["bayesgarch_dependence_format"] = 99
    before = file.read_bytes()
    with pytest.warns(bg.FitWarning, match="format 99.*Upgrade"):
        held(folder)
    assert file.read_bytes() == before


def test_a_folder_that_cannot_take_it_loses_no_result(made, folder):
    shutil.rmtree(folder / "dependence")
    (folder / "dependence").write_text("mine")
    with pytest.warns(bg.FitWarning, match="The dependence was not saved"):
        assert_allclose(held(folder).summary(), made[1].summary(), rtol=1e-6)
    assert (folder / "dependence").read_text() == "mine"


@pytest.mark.slow
def test_the_command_gives_what_python_does(run, made, folder, tmp_path):
    asked = ("portfolio", folder, *FLAGS, "--dependence", "dcc", "--paths", 5000)
    found, book = run(*asked, "--interval-level", 0.8, "--json"), made[1]
    risk = book.risk(paths=5000, interval=0.8)
    assert [row["es_interval"] for row in found["risk"]] == risk.iloc[:, -2:].to_numpy().tolist()
    assert found["correlation"] == book.correlation().to_dict()
    assert found["dependence"]["parameters"]["b"]["estimate"] == book.summary()["estimate"]["b"]

    text, _ = run(*asked, "--method", "importance", "--report", page := tmp_path / "risk.html")
    for words in ("by importance sampling from the full likelihood", "Tomorrow&#39;s correlations"):
        assert words.replace("&#39;", "'") in text
        assert words in page.read_text()
    assert page.read_text().count("<img") == 3
    assert "would overwrite" in run(*asked, "--report", folder / "summary.csv", status=2)[1]
    assert "NOT CONVERGED" in run(*asked, "--method=nuts", "--draws=20", "--tune=20", status=3)[0]
    assert "refit does not" in run("portfolio", folder, *FLAGS, "--refit", status=2)[1]

    tested = run(*asked[:-2], "--test-days", 6, "--horizon", 2, "--report", page, "--json")
    assert [(row["horizon"], row["days"]) for row in tested["backtest"]] == [(2, 5)] * 2
    assert "Backtest: portfolio" in page.read_text()


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["resample", "dcc"])
def test_the_plots_and_the_report_show_the_tables(three, kind, tmp_path):
    book = joined({f"_${name}<b>": fit for name, fit in three.items()}, kind)

    def drawn(plot, **options):
        ax = plot(book, Figure(layout="constrained").add_subplot(), **options)
        ax.figure.draw_without_rendering()
        return ax

    for covariance, matrix in ((False, book.correlation()), (True, book.covariance())):
        ax = drawn(bg.plot.correlation_matrix, covariance=covariance)
        assert_allclose(ax.images[0].get_array(), matrix)
        line = drawn(bg.plot.correlation_history, covariance=covariance).lines[0]
        column = "covariance" if covariance else "correlation"
        assert_allclose(line.get_ydata(), book.correlation_history()[column])
    bars = [each.get_width() for each in drawn(bg.plot.contributions).patches]
    assert_allclose(bars, np.sort(book.contributions(0.975, 1)["contribution"])[::-1])

    bg.write_report(book, page := tmp_path / "risk.html", horizon=1)
    assert f"losing more than {book.risk(0.99, 1)['var'][0]:#.4g}%" in page.read_text()
    assert "<b>" not in page.read_text()
    with pytest.raises(bg.InputError, match="Remove position"):
        bg.write_report(book, page, position=1)
    with pytest.raises(bg.InputError, match="A pair is two names"):
        book.correlation_history(list(book.residuals))
    with pytest.raises(bg.InputError, match="Unknown asset 'S9'"):
        book.history(["S9"])
