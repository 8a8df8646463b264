"""Axes of a fixed size that are drawn once, as SVG, in half of matplotlib's usual time.

matplotlib makes five artists for each tick, and measures every label to lay out the rest. Here the
margins are fixed and the browser aligns the text, so neither is needed.
"""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backend_bases import RendererBase
from matplotlib.figure import Figure
from matplotlib.path import Path
from matplotlib.text import Text
from matplotlib.transforms import IdentityTransform

from bayesgarch.plot import style

# All lengths are in points, which are the units of an SVG renderer.
_LEFT, _BOTTOM, _RIGHT, _TOP = 58, 36, 14, 47
_TICK, _GAP, _LINE = 3.5, 7, 1.2 * style.TEXT


def fixed_axes(width: float, height: float) -> Axes:
    """On a figure of this size in inches."""
    across, up = 72 * width, 72 * height
    box = _LEFT / across, _BOTTOM / up, 1 - (_LEFT + _RIGHT) / across, 1 - (_BOTTOM + _TOP) / up
    ax = Figure((width, height), dpi=72, frameon=False).add_axes(box)
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_visible(False)
    ax.add_artist(_Scales(ax))
    return ax


class _Scales(Artist):
    """The grid, ticks and labels of both axes, from their own locators and formatters."""

    zorder = 0.5

    def __init__(self, ax: Axes) -> None:
        super().__init__()
        self._ax, self._text = ax, Text(size=style.TEXT, rotation_mode="anchor")

    def draw(self, renderer: RendererBase) -> None:
        left, bottom, right, top = self._ax.bbox.extents
        across, up = _ticks(self._ax.xaxis, left, right), _ticks(self._ax.yaxis, bottom, top)
        marks = [[(x, bottom), (x, bottom - _TICK)] for x in across]
        marks += [[(left, y), (left - _TICK, y)] for y in up]
        _stroke(renderer, [[(left, y), (right, y)] for y in up], **style.GRID)
        _stroke(renderer, marks, color=style.GREY, alpha=1, linewidth=0.8)

        below = bottom - _GAP - 0.75 * style.TEXT
        for x, label in across.items():
            for row, line in enumerate(label.split("\n")):
                self._write(renderer, line, x, below - row * _LINE, "center")
        for y, label in up.items():
            self._write(renderer, label, left - _GAP, y - 0.35 * style.TEXT, "right")

        offsets = (a.get_major_formatter().get_offset() for a in (self._ax.xaxis, self._ax.yaxis))
        self._write(renderer, next(offsets), right, bottom - _BOTTOM + 7, "right")
        self._write(renderer, next(offsets), left - _GAP, top + _GAP, "right")
        middle = (left + right) / 2, (bottom + top) / 2
        self._write(renderer, self._ax.get_xlabel(), middle[0], bottom - _BOTTOM + 7, "center")
        self._write(renderer, self._ax.get_ylabel(), left - _LEFT + 13, middle[1], "center", 90)

    def _write(
        self, renderer: RendererBase, words: str, x: float, y: float, side: Any, angle: float = 0
    ) -> None:
        """`y` is the baseline. The renderer takes the anchor from the `Text`, and counts down."""
        if words:
            self._text.set_position((x, y))
            self._text.set_horizontalalignment(side)
            down, font = renderer.get_canvas_width_height()[1] - y, self._text.get_fontproperties()
            renderer.draw_text(renderer.new_gc(), x, down, words, font, angle, mtext=self._text)


def _ticks(axis: Axis, start: float, end: float) -> dict[float, str]:
    """The label at each place along the axis, in points."""
    values = np.asarray(axis.get_majorticklocs(), dtype=float)
    labels = axis.get_major_formatter().format_ticks(list(values))
    low, high = axis.get_transform().transform(axis.get_view_interval())
    shares = (axis.get_transform().transform(values) - low) / (high - low)
    return {
        start + share * (end - start): label
        for share, label in zip(shares, labels, strict=True)
        if -1e-9 <= share <= 1 + 1e-9
    }


def _stroke(
    renderer: RendererBase, segments: list[Any], color: str, alpha: float, linewidth: float
) -> None:
    pen = renderer.new_gc()
    pen.set_foreground(color)
    pen.set_alpha(alpha)
    pen.set_linewidth(linewidth)
    path = Path(np.reshape(segments, (-1, 2)), [Path.MOVETO, Path.LINETO] * len(segments))
    renderer.draw_path(pen, path, IdentityTransform())
