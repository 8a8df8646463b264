"""Draws the README's picture, docs/readme.png."""

import io
from pathlib import Path

from common import sp500
from matplotlib.figure import Figure
from PIL import Image

import bayesgarch as bg

PICTURE = Path(__file__).resolve().parents[1] / "docs" / "readme.png"


def main() -> None:
    fit = bg.model("gjr-skewt").fit(sp500(), input="percent", seed=1)
    figure = Figure((10, 6.2), layout="constrained")
    figure.get_layout_engine().set(w_pad=0.12, h_pad=0.1)
    axes = figure.subplot_mosaic([["hits", "hits"], ["density", "fan"]])
    bg.plot.var_hits(fit, axes["hits"])
    bg.plot.predictive_density(fit, axes["density"])
    bg.plot.fan(fit, axes["fan"])

    whole = io.BytesIO()
    figure.savefig(whole, format="png", dpi=160)
    Image.open(whole).convert("RGB").quantize(256).save(PICTURE, optimize=True)
    print(f"{PICTURE.name}: {PICTURE.stat().st_size / 1e3:.0f} kB")


if __name__ == "__main__":
    main()
