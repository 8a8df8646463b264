"""Draws the README's picture, and that of the manual's page on plots."""

import io
from pathlib import Path

import arviz as az
from matplotlib.figure import Figure
from PIL import Image

import bayesgarch as bg
from benchmarks.common import sp500

DOCS = Path(__file__).resolve().parents[2] / "docs"


def posterior_of_risk() -> Figure:
    fit = bg.model("crash-garch").fit(sp500(), input="percent", seed=1)
    plots = az.plot_dist(
        fit.risk_draws(level=0.99),
        ci_prob=0.9,
        backend="matplotlib",
        figure_kwargs={"figsize": (8, 2.6), "layout": "constrained"},
    )
    for name, title in {"var": "value at risk", "es": "expected shortfall"}.items():
        axes = plots.viz["plot"][name].item()
        axes.set(title=f"Tomorrow's 99% {title}", xlabel="Loss in percent")
    return plots.viz["figure"].item()


def past_and_future() -> Figure:
    fit = bg.model("gjr-t").fit(sp500()[-1000:], input="percent", seed=1)
    figure = Figure((8, 6), layout="constrained")
    top, bottom = figure.subplots(2, 1)
    bg.plot.var_hits(fit, top)
    bg.plot.fan(fit, bottom, horizon=60)
    return figure


def save_small(figure: Figure, path: Path) -> None:
    whole = io.BytesIO()
    figure.savefig(whole, format="png", dpi=130)
    Image.open(whole).convert("RGB").quantize(256).save(path, optimize=True)
    print(f"{path.name}: {path.stat().st_size / 1e3:.0f} kB")


def main() -> None:
    save_small(posterior_of_risk(), DOCS / "readme.png")
    save_small(past_and_future(), DOCS / "how-to" / "plots.png")


if __name__ == "__main__":
    main()
