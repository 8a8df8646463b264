"""Each made-up file of dirty/ reads as expected.tsv says: as a file, a frame, an update, a batch."""

from pathlib import Path

import pandas as pd
import pytest

import bayesgarch as bg

DIRTY = Path(__file__).parent / "dirty"
EXPECTED = pd.read_csv(DIRTY / "expected.tsv", sep="\t", index_col="file")
OF_ONE_SERIES = EXPECTED.index[EXPECTED["command"].str.match("risk|inspect|backtest")]
WITH_A_CLEAN_ONE = ["bad-extreme", "hundredfold", "live-row", "split-period", "unfinished-bar"]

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


WAYS_IN = [from_file, from_frame, by_update, in_a_batch]


@pytest.mark.parametrize("way_in", WAYS_IN)
@pytest.mark.parametrize("name", OF_ONE_SERIES)
def test_the_returns_are_the_expected_ones(name, way_in, run, tmp_path):
    returns, expected = way_in(DIRTY / name, run, tmp_path).data, EXPECTED.loc[name]
    assert len(returns) == expected["n"]
    assert list(returns.index[[0, -1]]) == list(pd.to_datetime(expected[["first", "last"]]))
    assert returns.std() == pytest.approx(expected["sd"], rel=1e-3)


@pytest.mark.parametrize("way_in", WAYS_IN)
@pytest.mark.parametrize("name", WITH_A_CLEAN_ONE)
def test_the_var_is_that_of_the_clean_file_and_the_mend_is_dated(name, way_in, run, tmp_path):
    dirty, clean = (way_in(DIRTY / f"{name}{x}.csv", run, tmp_path) for x in ("", ".clean"))
    assert dirty.risk(0.99, 1)["var"][0] == pytest.approx(clean.risk(0.99, 1)["var"][0], rel=0.05)
    assert any(each.code.startswith("mended.") and each.date for each in dirty.findings)
    assert not any(each.code.startswith("mended.") for each in clean.findings)
