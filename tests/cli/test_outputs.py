"""No output destroys data, and no mistake in an output or a limit waits until after the fit."""

import errno
import os
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import platformdirs
import pytest

import bayesgarch as bg
from bayesgarch.batch import job
from bayesgarch.modelling import catalogue
from bayesgarch.results import factory

MLE = ("--model", "garch", "--method", "mle")
# Each command with an option that writes. IN stands for its input.
WRITERS = [
    "risk IN --save",
    "risk IN --report",
    "risk fit.nc --update IN --save",
    "risk fit.nc --update IN --report",
    "fit IN --save",
    "fit IN --report",
    "backtest IN --forecasts",
    "backtest IN --report",
    "compare IN --model garch --model gjr-t --report",
    "simulate --like IN --out",
    "measures IN --out",
    "curves IN --out",
    "trades IN --out",
    "portfolio IN --weight in=1 --forecasts",
]


@pytest.fixture(scope="module")
def fit(r):
    return bg.model("garch").fit(r[-500:], method="mle")


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch, r, fit):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", platformdirs.user_cache_dir())
    monkeypatch.setenv("HOME", str(tmp_path))
    (100 * np.exp(r[-500:].cumsum() / 100)).rename("close").to_csv("in.csv")
    fit.save("fit.nc")
    return tmp_path


@pytest.fixture
def refused(run, monkeypatch):
    """Runs a command that must stop before any fit and change no file, and gives its error."""

    def contents():
        return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}

    def refused(*arguments):
        before = contents()
        out, err = run(*arguments, status=2)
        assert (out, contents()) == ("", before)
        return err

    for module in (factory, job):
        monkeypatch.setattr(module, "fit_sample", lambda *_: pytest.fail("A fit was started."))
    return refused


@pytest.fixture
def full_disk(monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", full)


@pytest.mark.slow
@pytest.mark.parametrize("command", WRITERS)
def test_no_spelling_lets_an_output_replace_the_input(command, refused, home):
    Path("link.csv").symlink_to("in.csv")
    Path("hard.csv").hardlink_to("in.csv")
    Path("here").symlink_to(".")
    for spelling in ("~/in.csv", "link.csv", "hard.csv", "here/in.csv", f"../{home.name}/in.csv"):
        for source, target in ((spelling, "in.csv"), ("in.csv", spelling)):
            assert "overwrite the input" in refused(*command.replace("IN", source).split(), target)


@pytest.mark.slow
@pytest.mark.parametrize("command", [each for each in WRITERS if not each.startswith("compare")])
@pytest.mark.parametrize("is_piped", [False, True])
def test_nor_does_standard_input(command, is_piped, refused, monkeypatch):
    source = "in.csv"
    if is_piped:
        source, into = os.pipe()
        os.write(into, Path("in.csv").read_bytes()[:4000])
        os.close(into)
    with open(source) as stream:  # noqa: PTH123
        monkeypatch.setattr(sys, "stdin", stream)
        assert "overwrite the input" in refused(*command.replace("IN", "-").split(), "in.csv")


def test_a_piped_input_is_whole_after_the_look_at_it(run, monkeypatch):
    source, into = os.pipe()
    os.write(into, b"".join(Path("in.csv").read_bytes().splitlines(keepends=True)[:131]))
    os.close(into)
    with os.fdopen(source) as stream:
        monkeypatch.setattr(sys, "stdin", stream)
        found = run("fit", "-", *MLE, "--save", "fit.nc", "--json")
    assert found["data"]["n"] == 129


@pytest.mark.parametrize(
    "command",
    [
        "risk in.csv --model ~/my.toml --report my.toml",
        "backtest in.csv --model ~/my.toml --forecasts my.toml",
        "simulate --model ~/my.toml --out my.toml",
        "compare in.csv --model ~/my.toml:mle --model gjr-t --report my.toml",
        "portfolio in.csv --holdings ~/held.csv --forecasts held.csv",
        "risk ~/fit.nc --report fit.nc",
    ],
)
def test_recipes_holdings_and_saved_fits_are_inputs_too(command, refused):
    Path("my.toml").write_text(catalogue.recipe_text("garch"))
    Path("held.csv").write_text("asset,weight\nin,1\n")
    assert "overwrite the input" in refused(*command.split())


def test_a_fit_replaces_only_a_saved_fit_or_an_empty_file(fit, refused):
    Path("other.csv").write_text("date,close\n")
    Path("text.nc").write_text("bayesgarch_format")
    with h5py.File("weather.nc", "w") as file:
        file["rain"] = [1.0]
    for name in ("other.csv", "text.nc", "weather.nc"):
        assert "is not a saved fit" in refused("risk", "in.csv", "--save", name)
        with pytest.raises(bg.InputError, match="is not a saved fit"):
            fit.save(name)
    Path("empty").touch()
    Path("cut.nc").write_bytes(Path("fit.nc").read_bytes()[:5000])
    for name in ("empty", "cut.nc", "~/fit.nc"):
        fit.save(name)
        assert bg.load(name).log_likelihood == pytest.approx(fit.log_likelihood)


def test_a_report_replaces_only_a_page_and_a_table_no_saved_fit(fit, refused):
    Path("link.html").symlink_to("in.csv")
    for name in ("in.csv", "link.html", "fit.nc"):
        with pytest.raises(bg.InputError, match="is not a web page"):
            bg.write_report(fit, name)
    assert "is not a web page" in refused("backtest", "in.csv", "--report", "fit.nc")
    assert "is a saved fit" in refused("backtest", "in.csv", "--forecasts", "fit.nc")


@pytest.mark.slow
def test_a_job_replaces_its_own_outputs_of_yesterday(run):
    for _ in range(2):
        run("fit", "~/fit.nc", "--save", "fit.nc", "--report", "~/page")
        run("backtest", "in.csv", *MLE, "--test-days", 5, "--forecasts", "~/forecasts.csv")
    assert "<html" in Path("page").read_text()
    assert len(Path("forecasts.csv").read_text().splitlines()) == 1 + 5 * 2


@pytest.mark.slow
@pytest.mark.parametrize("command", WRITERS)
def test_a_target_that_cannot_be_written_is_refused_first(command, refused):
    Path("locked").touch(0o444)
    Path("loop").symlink_to("loop")
    cases = {"locked": "read-only", "x" * 300: "shorter name", "absent/x": "folder that exists"}
    for target, words in (cases | {"loop": "Cannot write", "~nobody-here/x": "Cannot"}).items():
        assert words in refused(*command.replace("IN", "in.csv").split(), target)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("risk in.csv --paths 99999999", "paths must be"),
        ("risk in.csv --paths 10000000 --horizon 1000", "past the limit"),
        ("risk in.csv --paths 1000 --level 0.999", "too few in the tail"),
        ("risk in.csv --position nan", "A position is"),
        ("risk in.csv --model historical --save new.nc", "no fit to save"),
        ("risk in.csv --interval-level 95", "Did you mean 0.95"),
        ("fit in.csv --model historical", "no estimates"),
        ("fit in.csv --method mle --evidence", "marginal likelihood"),
        ("batch in.csv --workers 1 --paths 1000 --level 0.999", "too few in the tail"),
        (f"batch in.csv --workers 1 --out {'x' * 300}", "too long"),
        ("portfolio in.csv --workers 1 --weight in=1 --paths 99999999", "paths must be"),
        ("portfolio in.csv --workers 1 --weight in=1 --paths 1000", "too few in the tail"),
        ("portfolio in.csv --workers 1 --weight in=1 --refit-every 0", "refit_every must be"),
    ],
    ids=lambda text: text[:60],
)
def test_a_limit_is_checked_before_the_fit(command, words, refused):
    assert words in refused(*command.split())


@pytest.mark.slow
def test_a_result_is_printed_though_nothing_can_be_saved(run, fit, full_disk):
    before = Path("fit.nc").read_bytes()
    arguments = ("risk", "fit.nc", "--level", 0.99, "--horizon", 1, "--save", "fit.nc")
    found = run(*arguments, "--json", status=2)
    assert found["risk"][0]["var"] == pytest.approx(fit.risk(0.99, 1)["var"][0])
    out, err = run(*arguments, "--report", "page.html", status=2)
    assert "VaR" in out
    assert err.count(os.strerror(errno.ENOSPC)) == 2
    assert Path("fit.nc").read_bytes() == before

    out, _ = run("simulate", "--model", "garch", "--days", 3, "--out", "new.csv", status=2)
    assert len(out.splitlines()) == 4
    testing = ("--weight", "in=1", "--workers", 1, "--test-days", 5, "--forecasts", "new.csv")
    assert run("portfolio", "in.csv", *MLE, *testing, "--json", status=2)["backtest"]


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
def test_a_backtest_ends_though_its_forecasts_cannot_be_written(run):
    testing = ("--test-days", 5, "--forecasts", "/dev/full", "--json")
    assert run("backtest", "in.csv", *MLE, *testing, status=2)["backtest"][0]["days"] == 5


@pytest.mark.slow
def test_half_a_saved_fit_ends_the_process_with_status_2():
    content = Path("fit.nc").read_bytes()
    Path("half.nc").write_bytes(content[: len(content) // 2])
    ended = subprocess.run(
        [sys.executable, "-m", "bayesgarch", "risk", "half.nc"], capture_output=True
    )
    assert (ended.returncode, b"cut off" in ended.stderr) == (2, True)


@pytest.mark.parametrize("digits", [400, 5000])
@pytest.mark.parametrize(
    "command",
    [
        "risk in.csv --seed N",
        "risk in.csv --set p=N",
        "backtest in.csv --window=N",
        "assess in.csv --level 0.9 --horizon -N",
    ],
)
def test_a_huge_number_gets_a_short_message(command, digits, refused):
    err = refused(*command.replace("N", "9" * digits).split())
    assert f"has {digits:,} digits" in err
    assert len(err) < 200
