"""What a report says, for every family, from Python and from the command line."""

import html
import json
import re
import shlex
import warnings
from dataclasses import replace
from pkgutil import resolve_name

import matplotlib
import pandas as pd
import pytest

import bayesgarch as bg
from bayesgarch.cli import main
from bayesgarch.modelling import catalogue
from bayesgarch.modelling.registry import FAMILIES
from bayesgarch.report import pictures
from bayesgarch.report.fits import risk_document
from bayesgarch.report.html import write_page
from tests.contract.cases import RECIPES, example_for

ONE_OF_EACH = {catalogue.read_recipe(name)["family"]: name for name in RECIPES[::-1]}
ONE_OF_EACH["crash"] = "cgarch-s"


def part(path, name):
    """The text of the element with this id."""
    inside = re.search(rf'<(\w+) id="{name}".*?>(.*?)</\1>', path.read_text(), re.DOTALL)[2]
    return html.unescape(re.sub("<.*?>", "", inside))


def run(*arguments, status=0):
    with pytest.raises(SystemExit) as exit:
        main([str(each) for each in arguments])
    assert exit.value.code == status


@pytest.fixture
def file(r, tmp_path):
    r.rename("Return").to_csv(tmp_path / "my returns.csv")
    return tmp_path / "my returns.csv"


@pytest.fixture
def out(tmp_path):
    return tmp_path / "report.html"


def test_every_family_has_its_pictures():
    assert all(
        isinstance(resolve_name(each.pictures), pictures.Pictures) for each in FAMILIES.values()
    )


@pytest.mark.slow
@pytest.mark.parametrize("family", ONE_OF_EACH)
def test_a_familys_pictures_are_all_drawn_and_none_is_cut_off(family, out, monkeypatch):
    model, figures = bg.model(ONE_OF_EACH[family]), []
    data, further = example_for(model, 400)
    save = pictures.Figure.savefig
    monkeypatch.setattr(
        pictures.Figure, "savefig", lambda f, *a, **k: (figures.append(f), save(f, *a, **k))
    )
    with warnings.catch_warnings(action="ignore"):
        how = {} if family == "baseline" else {"method": "mle"}
        bg.write_report(model.fit(data, seed=1, **how, **further), out, horizon=1)
    own = resolve_name(FAMILIES[family].pictures)
    assert out.read_text().count("<img") == len(own.shown) + len(own.checks)
    for figure in figures:
        drawn, (ax,) = figure.get_tightbbox(), figure.axes
        assert min(drawn.min) >= 0, ax.get_title("left")
        assert all(drawn.max <= figure.get_size_inches()), ax.get_title("left")


def test_the_answer_is_that_of_risk_and_the_file_is_small(sp500, out):
    fit = bg.model("garch-t").fit(sp500, method="mle", input="percent")
    before = matplotlib.rcParams.copy()
    bg.write_report(fit, out, level=0.95, horizon=5, position=2e6)
    risk = fit.risk(0.95, 5, position=2e6).iloc[0]
    assert part(out, "answer") == (
        "Over the 5 days after 2018-12-31 there is a 5% chance of losing more than "
        f"{risk.var_money:,.0f} (VaR). Such losses average {risk.es_money:,.0f} (ES)."
    )
    assert "Sign bias (asymmetry is left)" in part(out, "verdict")
    assert out.stat().st_size < 3e6
    assert matplotlib.rcParams == before


def test_a_right_model_passes_and_undated_rows_are_named(out):
    model = bg.GARCH(fixed={"mu": 0, "omega": 0.1, "alpha": 0.1, "beta": 0.8})
    simulated = model.simulate(600, seed=2)["returns"].to_numpy()
    bg.write_report(bg.GARCH().fit(simulated, method="mle"), out, horizon=1)
    assert "The fit passed its checks" in part(out, "verdict")
    assert "after row 599 " in part(out, "answer")


def test_a_backtest_and_a_comparison_open_with_their_findings(backtest, comparison, out):
    bg.write_report(backtest, out)
    found = backtest.assessments[0.99, 1]
    assert f"exceeded on {found.hits} of 250 days, where 2.5 were" in part(out, "answer")
    assert not found.passed
    assert f"too many exceedances, {found.hits} against 2.5" in part(out, "verdict")
    bg.write_report(comparison, out, title="A & B")
    assert part(out, "answer").startswith("<b>t</b> forecast best")
    assert "<b>" not in out.read_text()
    assert "<h1>A &amp; B</h1>" in out.read_text()


def test_a_short_backtest_is_not_called_good(r, out):
    bg.write_report(bg.backtest("historical", r, test_days=1, level=0.99), out)
    assert 'id="verdict" class="care"' in out.read_text()
    assert "so few test days" in part(out, "verdict")


def test_what_does_not_apply_is_refused(fit, backtest, out):
    for call, message in (
        (lambda: bg.write_report(backtest, out, position=1), "position applies only"),
        (lambda: bg.write_report(pd.DataFrame(), out), "not of a DataFrame"),
        (lambda: bg.write_report(fit, None), "path of the report"),
        (lambda: bg.write_report(fit, out, level=99), "Did you mean 0.99"),
    ):
        with pytest.raises(bg.InputError, match=message):
            call()
    assert not out.exists()


@pytest.mark.slow
@pytest.mark.parametrize(
    "arguments",
    [
        "risk --model garch-t --method mle --set p=2 --fix mu=0 --position -1000 --horizon 3",
        "fit --chains 2 --draws 1500 --model garch",
        "backtest --method mle --test-days 40 --window 500 --level 0.9",
        "compare --model garch:mle --model historical --test-days 40",
    ],
    ids=lambda arguments: arguments.split()[0],
)
def test_the_command_in_a_report_repeats_the_run(arguments, file, out, capsys, monkeypatch):
    monkeypatch.chdir(file.parent)  # since the report names the file without its folder

    def result(*words):
        with pytest.raises(SystemExit):
            main([*map(str, words), "--json"])
        found = json.loads(capsys.readouterr().out)
        # The command names the model that auto chose.
        told = {
            key: [x for x in found[key] if "auto" not in str(x)] for key in ("notes", "findings")
        }
        return found | told | {"timing": None}

    command, *options = arguments.split()
    first = result(command, file, *options, "--report", out)  # with a seed of its own choosing
    assert result(*shlex.split(part(out, "command"))[1:]) == first


@pytest.mark.slow
def test_a_failed_fit_is_marked(file, out):
    run("risk", file, "--draws", 15, "--tune", 15, "--seed", 1, "--report", out, status=3)
    assert "Do not rely on these figures" in part(out, "verdict")


def test_a_forecast_that_fails_its_checks_is_marked_though_the_fit_passed(fit, out):
    document = risk_document(fit, [0.99], [1], None)
    failure = bg.Finding.failure("forecast.gain", "VaR is a gain.")
    write_page(replace(document, findings=[*document.findings, failure]), out)
    assert fit.converged
    assert "Do not rely on these figures" in part(out, "verdict")
    assert "VaR is a gain." in part(out, "verdict")


def test_a_model_with_no_forecasts_says_why_pictures_are_missing(file, out):
    with pytest.raises(SystemExit):
        main(["fit", str(file), "--model=crash-threshold", "--method=mle", f"--report={out}"])
    assert part(out, "answer").startswith("The volatility")
    assert "Not every picture could be drawn" in out.read_text()


def test_a_bad_place_is_refused_before_the_work(file, out, capsys):
    before = file.read_bytes()
    for arguments, message in (
        (("risk", file, "--report", file), "overwrite the input"),
        (("fit", file, "--report", out, "--save", out), "Name them apart"),
        (("backtest", file, "--report", out, "--forecasts", out), "Name them apart"),
        (("compare", file, "--report", out / "nowhere.html"), "folder that exists"),
    ):
        run(*arguments, status=2)
        printed = capsys.readouterr()
        assert message in printed.err
        assert not printed.out
    assert file.read_bytes() == before
