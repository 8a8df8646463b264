"""A fit lists what its checks found, and warns of each once."""

import warnings

import numpy as np
import pytest

import bayesgarch as bg
from bayesgarch.support.findings import collected_findings

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

MODELS = [("garch", {"method": "mle"}), ("historical", {})]


@pytest.fixture(scope="module")
def flawed(r):
    """Prices with a gap, which end in a halt."""
    returns = r[-400:].where(np.arange(400) < 380, 0.0)
    return (100 * np.exp(returns.cumsum() / 100)).drop(returns.index[100:130])


@pytest.mark.parametrize(("name", "options"), MODELS)
def test_a_fit_lists_its_findings_and_issues_each_once(name, options, flawed):
    with warnings.catch_warnings(record=True, action="always") as caught:
        fit = bg.model(name).fit(flawed, input="prices", seed=1, **options)
    severities = {each.code: each.severity for each in fit.findings}
    expected = {"forecast.halt": "failure", "mended.gap": "note", "data.returns": "note"}
    assert expected.items() <= severities.items()
    assert fit.findings[0].severity == "failure"
    assert [str(each.message) for each in caught] == fit.warnings
    assert {each.category for each in caught} == {bg.DataWarning, bg.FitWarning}

    described = fit.to_dict()
    assert described["findings"] == [each.to_dict() for each in fit.findings]
    assert (described["warnings"], described["notes"]) == (fit.warnings, fit.notes)


@pytest.mark.parametrize(("name", "options"), MODELS)
def test_a_model_and_a_baseline_find_the_same_of_a_request(name, options, r):
    fit = bg.model(name).fit(r, seed=1, **options)
    with collected_findings() as found:
        fit.stressed(60, level=0.99, horizon=1, position=1000)
    codes = [each.code for each in found]
    assert codes == ["forecast.unit", "stress.short_window", "stress.short_history"]


def test_findings_survive_saving(flawed, tmp_path):
    fit = bg.model("garch").fit(flawed[-200:], input="prices", method="mle")
    fit.save(tmp_path / "fit.nc")
    assert "fit.short" in [each.code for each in fit.findings]
    assert bg.load(tmp_path / "fit.nc").to_dict()["findings"] == fit.to_dict()["findings"]
