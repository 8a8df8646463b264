"""The names that users' programs depend on. They may grow, but none may go."""

import typer

import bayesgarch as bg
from bayesgarch import catalogue
from bayesgarch.cli import app

PUBLIC = """
    CrashGARCH Curves DataWarning Fit FitWarning FunctionalGARCH GARCH InputError MEM Prior
    RealizedHYGARCH Semiparametric Trades Volatility aggregated_var assess backtest compare fit_many
    hurst load model plot portfolio read_returns realized_measures write_report
"""
COMMANDS = """
    aggregated-var assess backtest batch compare curves fit hurst inspect measures models portfolio
    risk simulate trades
"""
RECIPES = """
    garch garch-t gjr-t gjr-skewt tgarch-t egarch egarch-t aparch aparch-t component-t igarch ewma
    figarch-t hygarch-t crash-garch cgarch-s cgarch-sb cgarch-sx cgarch-sp cgarch-v acgarch-v
    crash-threshold realized-garch flogarch realized-hygarch realized-hygarch-t realized-hygarch-lev
    functional-garch rho-garch pointwise-garch curve-garch semi-garch-t semi-aparch-t semi-egarch-t
    semi-component-t acd acd-weibull semi-acd historical filtered-historical
    component-egarch-skewt realized-component
"""


def test_the_public_names_are_these_and_all_import():
    assert bg.__all__ == PUBLIC.split()
    assert all(getattr(bg, name).__doc__ for name in bg.__all__)


def test_the_commands_are_these():
    assert sorted(typer.main.get_command(app).commands) == COMMANDS.split()


def test_every_promised_recipe_is_there_with_its_description():
    assert set(RECIPES.split()) <= set(catalogue.names())
    for name in catalogue.names():
        assert {"format", "description", "citation"} <= catalogue.read_recipe(name).keys()
