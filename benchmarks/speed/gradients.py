"""Each classical model's gradient against that of garch-t: python -m benchmarks.speed.gradients"""

import bayesgarch as bg
from bayesgarch.modelling import catalogue
from benchmarks.common import alternate, gradient_timer, show, sp500, verdict

COMBINATIONS = [
    {"innovations": "ged"},
    {"p": 2, "q": 2, "innovations": "t"},
    {"ar": 1, "ma": 1, "innovations": "t"},
    {"in_mean": "volatility", "innovations": "t"},
    {"volatility": "aparch", "innovations": "skewt"},
    {"volatility": "egarch", "innovations": "skewt"},
    {"innovations": "gh"},
]


def main() -> None:
    names = [name for name in catalogue.names() if catalogue.read_recipe(name)["family"] == "garch"]
    models = [*map(bg.model, names), *(bg.GARCH(**options) for options in COMBINATIONS)]
    returns = sp500()
    jobs = {model.title: gradient_timer(model, returns) for model in models}
    cost = show("Gradient on 5,030 days, microseconds", alternate(jobs, 3))
    for title in (title for title in cost if "'gh'" not in title):
        verdict(title, cost[title] / cost["garch-t"], at_most=5)


if __name__ == "__main__":
    main()
