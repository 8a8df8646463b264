"""`bayesgarch models` and `bayesgarch simulate`."""

import json
from typing import Annotated

from typer import Argument, Option

from bayesgarch.cli.options import (
    USUAL_MODEL,
    AsJson,
    CsvOut,
    FileOptions,
    FurtherColumns,
    ModelChanges,
    ModelName,
    Seed,
    given,
    refuse,
)
from bayesgarch.cli.output import check_destination, finish_csv, harmless
from bayesgarch.modelling import catalogue
from bayesgarch.modelling.registry import FAMILIES


def models(
    name: Annotated[str | None, Argument(help="Print this model's recipe, to copy.")] = None,
    as_json: AsJson = False,
) -> None:
    """List the catalogue, or print one model's recipe."""
    recipes = [catalogue.read_recipe(each) for each in ([name] if name else catalogue.names())]
    if as_json:
        print(json.dumps(recipes[0] if name else {"models": recipes}, indent=2, default=str))
    elif name:
        print(harmless(catalogue.recipe_text(name)), end="")
    else:
        width = max(len(recipe["name"]) for recipe in recipes)
        for family in FAMILIES:
            for recipe in (each for each in recipes if each["family"] == family):
                print(harmless(f"{recipe['name']:{width}}  {recipe['description']}"))


def simulate(
    *,
    model: ModelName = None,
    changes: ModelChanges,
    days: Annotated[int, Option(help="The length of each path.")] = 1000,
    paths: Annotated[int, Option(help="How many paths.")] = 1,
    seed: Seed = None,
    out: CsvOut = None,
    like: Annotated[
        str | None, Option(metavar="FILE", help="Real data to scale the priors to and to continue.")
    ] = None,
    reading: FileOptions,
    further: FurtherColumns,
    as_json: AsJson = False,
) -> None:
    """Draw series from a model, as CSV. Parameters that --fix leaves open come from the prior."""
    from bayesgarch.modelling.settings import checked_seed
    from bayesgarch.risk.generate import generate

    chosen, seed = changes.applied_to(model or USUAL_MODEL), checked_seed(seed)
    chosen.require_parameters("distribution to draw from")
    if like is None:
        chosen.require_simulation()
        refuse(given(reading, further), "without --like")
    check_destination(out, like, model)
    sample = None if like is None else chosen.read(like, **given(reading, further))
    chosen = chosen if sample is None else chosen.chosen_for(sample)
    table = generate(chosen, sample, days, paths, seed)
    names = chosen.bound_to(sample).parameter_names() if sample else chosen.parameter_names()
    parameters, series = table[names].iloc[::days], table.drop(columns=names)
    if paths == 1:
        series = series.drop(columns="path")
    values = ", ".join(f"{key}={value:.4g}" for key, value in parameters.iloc[0].items())
    drawn = f"{chosen.title}, seed {seed}{', first path' if paths > 1 else ''}: {values}"
    notes, said = ([*sample.notes, drawn], sample.warnings) if sample else ([drawn], ())
    keys = {"model": chosen.title, "seed": seed, "parameters": parameters}
    finish_csv(series, out, as_json, notes, said, **keys)
