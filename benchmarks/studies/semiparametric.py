"""Parametric against semiparametric models out of sample, as in chapter 4 of Zhang (2019).

Each model forecasts one day ahead through the last years of five indices. Models that are not
green at the traffic lights are dropped, and the rest are ranked by their losses.

python -m benchmarks.studies.semiparametric [--test-days 1000] [--refit-every 50] [--joint]
"""

import argparse
import warnings

import pandas as pd

import bayesgarch as bg
from benchmarks.common import real_returns

INDICES = {
    "DAX": ("dax_daily.csv", "2018-09-30"),
    "S&P 500": ("sp500_daily.csv.gz", "2018-09-30"),
    "Euro Stoxx 50": ("eurostoxx50_daily.csv", "2018-09-30"),
    "FTSE 100": ("ftse100_close.csv", "2015-12-31"),
    "Nikkei 225": ("nikkei_laurent.csv", "2000-12-21"),
}
MODELS = ("garch-t", "aparch-t", "egarch-t")
DAYS = 5000


def judged(model: str, returns: pd.Series, **options: object) -> dict[str, object]:
    run = bg.backtest(model, returns, level=(0.975, 0.99), seed=1, **options)
    es, var = (run.assessments[level, 1] for level in (0.975, 0.99))
    lights = (var.traffic_light, es.traffic_light, es.es_traffic_light)
    return {
        "exceedances 99%": var.hits,
        "exceedances 97.5%": es.hits,
        "lights": " ".join(lights),
        "green": all(light == "green" for light in lights),
        "failed fits": int((~run.refits["converged"]).sum()),
        **dict(var.losses),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--test-days", type=int, default=1000)
    parser.add_argument("--refit-every", type=int, default=50)
    parser.add_argument("--joint", action="store_true", help="NUTS and the joint form: slower")
    asked = vars(parser.parse_args())
    asked["method"] = "nuts" if asked.pop("joint") else "mle"
    warnings.simplefilter("ignore", bg.FitWarning)
    warnings.simplefilter("ignore", bg.DataWarning)

    rows = {}
    for index, (file, end) in INDICES.items():
        returns = real_returns(file, end=end)[-DAYS:]
        for model in MODELS:
            for scale, prefix in (("constant", ""), ("smooth", "semi-")):
                rows[index, model, scale] = judged(prefix + model, returns, **asked)
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis(["index", "model", "scale"])
    print("Lights: VaR 99%, VaR 97.5%, ES 97.5%. Losses are those of the 99% forecasts.")
    print(table.to_string(float_format="{:.4f}".format))

    measures = table.select_dtypes("number").columns.drop("failed fits")
    print("\nMeans over indices and models")
    print(table.groupby("scale")[["green", *measures]].mean().to_string(float_format="%.4f"))
    print("\nThe best of the green models")
    for loss in ("regulator", "sarma", "feng"):
        best = table[table["green"]].groupby("index")[loss].idxmin()
        print(f"  {loss}: " + "; ".join(f"{i} {model} ({scale})" for i, model, scale in best))


if __name__ == "__main__":
    main()
