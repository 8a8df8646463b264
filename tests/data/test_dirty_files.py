"""Each made-up file of dirty/ reads as expected.tsv says: as a file, a frame, an update, a batch."""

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
