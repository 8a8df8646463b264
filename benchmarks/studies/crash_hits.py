"""The table of VaR exceedances of Koether (2005), on BMW, Siemens and the DAX.

As there, the fits are by maximum likelihood with a zero mean, and the DAX is the market. Out of
sample, the later half of each period is forecast day by day with the estimates of the earlier half.
"""

import warnings

import pandas as pd

import bayesgarch as bg
from benchmarks.common import real_returns

LEVELS = [0.95, 0.99]
MODELS = {
    "GARCH": bg.model("garch", mean="zero"),
    "GARCH-t4": bg.model("garch-t", mean="zero", fixed={"nu": 4}),
    "S(0,1)": bg.model("cgarch-s", mean="zero"),
    "S(1,1)": bg.model("cgarch-s", mean="zero", crash_m=1),
    "SB(1,1)": bg.model("cgarch-sb", mean="zero", crash_m=1),
    "SP(1,1)": bg.model("cgarch-sp", mean="zero", crash_m=1),
    "V(1,1)": bg.model("cgarch-v", mean="zero", crash_m=1),
    "crash-garch": bg.model("crash-garch"),
}


def hits(fit: bg.Fit, days: int) -> str:
    """The exceedances on the last `days` that the fit has seen."""
    counts = [fit.risk_history(level)["hit"][-days:].sum() for level in LEVELS]
    return " / ".join(map(str, counts)) + ("" if fit.converged else "*")


def expected(days: int) -> dict[str, str]:
    return {"days": f"{days:,}", "expected": " / ".join(f"{days * (1 - c):.0f}" for c in LEVELS)}


def main() -> None:
    warnings.simplefilter("ignore")
    dax = real_returns("dax_daily.csv")[:"2004"]
    series = {
        name: real_returns("bmw_siemens_returns.csv", column=name) for name in ("BMW", "Siemens")
    }
    inside, outside = {}, {}
    for name, whole in (series | {"DAX": dax}).items():
        traded = whole[whole.index.isin(dax.index)]
        for returns in (traded["1990":"1992"], traded):
            row = f"{name} {returns.index[0].year}-{returns.index[-1].year}"
            test_days = len(returns) // 2
            inside[row], outside[row] = expected(len(returns)), expected(test_days)
            for title, model in MODELS.items():
                market = {"exog": dax} if title.startswith("SP") else {}
                inside[row][title] = hits(model.fit(returns, method="mle", **market), len(returns))
                early = model.fit(returns[:-test_days], method="mle", **market)
                filtered = early.update(returns[-test_days:], refit=False, **market)
                outside[row][title] = hits(filtered, test_days)
    for title, table in (("In sample", inside), ("Out of sample", outside)):
        print(f"{title}: exceedances at 5% / 1%. A star marks a fit that did not converge.")
        print(pd.DataFrame(table).T.to_string())


if __name__ == "__main__":
    main()
