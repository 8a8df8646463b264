"""What users' programs depend on. It may grow, but nothing in it may go or change."""

import inspect
import re
from functools import cache

import pytest

import bayesgarch as bg
from bayesgarch.modelling import catalogue
from bayesgarch.support.sampler_options import OPTIONS
from tests.surface import listings

DOCS = listings.HERE.parents[1] / "docs"
RECIPES = """
    garch garch-t gjr-t gjr-skewt tgarch-t egarch egarch-t aparch aparch-t component-t igarch ewma
    figarch-t hygarch-t crash-garch cgarch-s cgarch-sb cgarch-sx cgarch-sp cgarch-v acgarch-v
    crash-threshold realized-garch flogarch realized-hygarch realized-hygarch-t realized-hygarch-lev
    functional-garch rho-garch pointwise-garch curve-garch semi-garch-t semi-aparch-t semi-egarch-t
    semi-component-t acd acd-weibull semi-acd historical filtered-historical
    component-egarch-skewt realized-component log-acd semi-log-acd rho-garch-rules
"""


@cache
def manual():
    return "\n".join(page.read_text(encoding="utf-8") for page in DOCS.rglob("*.md"))


def listed(file):
    return (listings.HERE / file).read_text(encoding="utf-8").splitlines()


@pytest.mark.slow
@pytest.mark.parametrize("file", listings.LISTINGS)
def test_the_surface_is_as_listed(file):
    found, promised = list(listings.LISTINGS[file]()), listed(file)
    gone, new = sorted({*promised} - {*found}), sorted({*found} - {*promised})
    assert (gone, new) == ([], []), "If this only adds, run: python -m tests.surface.listings"


def test_every_name_has_a_docstring_and_a_place_in_the_manual():
    api = (DOCS / "api.md").read_text(encoding="utf-8")
    for name in bg.__all__:
        assert getattr(bg, name).__doc__, name
        assert re.search(rf"\.{name}\b", api), name
    for kind in listings.RESULTS:
        assert re.search(rf"\.{kind.__name__}\(\)\n +:members:", api), kind
        for name, member in listings.members(kind).items():
            assert inspect.getdoc(member), (kind, name)


def test_every_flag_has_help_and_a_place_in_the_manual():
    flags = [each for _, each in listings.flags()]
    assert [each.opts for each in flags if not each.help] == []
    options = {each.opts[0] for each in flags if each.opts[0].startswith("--")}
    assert options - set(re.findall(r"--[a-z-]+", manual())) == set()


def test_every_top_level_key_and_written_column_has_a_place_in_the_manual():
    lines = [line for line in listed("outputs.txt") if re.search(r"(--json \.|\.csv):", line)]
    keys = {key for line in lines for key in re.split("[ ,]", line.rpartition(": ")[2])}
    assert keys - set(re.findall(r"`(\w+)`", manual())) == set()


def test_every_promised_recipe_is_there_with_its_description():
    assert set(RECIPES.split()) <= set(catalogue.names())
    for name in catalogue.names():
        assert {"format", "description", "citation"} <= catalogue.read_recipe(name).keys()


@pytest.mark.parametrize("function", [bg.GARCH.fit, bg.backtest, bg.compare, bg.fit_many])
def test_help_shows_the_samplers_options(function):
    for name in OPTIONS:
        assert name in inspect.signature(function).parameters
        assert re.search(rf"^{name}\n +\S", inspect.getdoc(function), re.MULTILINE)
