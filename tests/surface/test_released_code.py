"""Code written against the first release, which imported and subclassed what it documented."""

import inspect
import re
import subprocess
import sys
from dataclasses import dataclass

import numpy as np
import pytest
from scipy import stats

import bayesgarch as bg
from bayesgarch.modelling.distributions import LAWS
from bayesgarch.modelling.model import Conditional, Model
from bayesgarch.support.sampler_options import OPTIONS
from tests.surface import listings

PATHS = """
    results.crash.CrashFit results.long_memory.JointFit results.long_memory.LongMemoryFit
    results.functional.CurveFit results.functional.FunctionalFit results.functional.PointwiseFit
    results.semiparametric.ScaleFit results.mem.MeanFit results.baseline.BaselineFit
    evaluation.backtest.Backtest evaluation.comparison.Comparison evaluation.assessment.Assessment
    book.batch.Batch book.portfolio.Portfolio modelling.parameters.Parameters
"""


@pytest.mark.parametrize("path", PATHS.split())
def test_a_released_path_gives_the_class_that_results_have(path):
    module, _, name = path.rpartition(".")
    found = {}
    exec(f"from bayesgarch.{module} import {name}", found)
    assert found[name] in (*listings.RESULTS, *listings.PARTLY)
    assert found[name].__name__ == name
    assert eval(f"bg.{path}") is found[name]


def test_those_paths_are_there_in_a_fresh_process():
    code = "import bayesgarch as bg; print(bg.evaluation.assessment.Assessment.__name__)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "Assessment\n"


def test_a_subclass_of_the_model_with_hooks_of_every_kind(r):
    @dataclass(frozen=True, kw_only=True, repr=False)
    class Smoothed(Model):
        family = "garch"
        law = LAWS["normal"]

        def declare(self, p):
            p.add("decay", "Beta(alpha=9, beta=1)", lower=0, upper=1, start=0.9)

        def start(self, p, days):
            return {"variance": (days["returns"] ** 2).mean()}

        def conditional(self, p, state, day):
            return Conditional(0.0, state["variance"] ** 0.5, {})

        def step(self, p, state, day):
            return {"variance": p.decay * state["variance"] + (1 - p.decay) * day["returns"] ** 2}

        def remarks(self, draws):
            return [f"There is a {', '.join(draws)}."]

    with pytest.warns(bg.FitWarning, match="There is a decay"):
        fit = Smoothed().fit(r, method="mle")
    decay, variance = fit.summary().loc["decay", "estimate"], np.mean(r**2)
    for each in r:
        variance = decay * variance + (1 - decay) * each**2
    assert fit.risk(0.99, 1)["var"][0] == pytest.approx(stats.norm.ppf(0.99) * variance**0.5)


@pytest.mark.parametrize("function", [bg.GARCH.fit, bg.backtest, bg.compare, bg.fit_many])
def test_help_shows_the_samplers_options(function):
    for name in OPTIONS:
        assert name in inspect.signature(function).parameters
        assert re.search(rf"^{name}\n +\S", inspect.getdoc(function), re.MULTILINE)
