"""Draws results with matplotlib. The curves, their labels and their styles are those of the command's --plot."""

import json
import math
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from . import _native

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def as_json(rows: Iterable[Mapping[str, Any]]) -> str:
    """`rows` as the command prints them: without the varied settings' own keys, and without pandas' NaN for None."""

    def plain(value: Any) -> Any:
        return None if isinstance(value, float) and math.isnan(value) else value

    def is_varied(row: Mapping[str, Any], key: str) -> bool:
        return key == "feedback" and "varied" in row

    cleaned = [{key: plain(value) for key, value in row.items() if "." not in key and not is_varied(row, key)} for row in rows]
    return json.dumps(cleaned, default=lambda value: value.tolist())


def plot(
    rows: Iterable[Mapping[str, Any]], ax: "Axes | None" = None, *, y: str = "ber", theory: bool = False
) -> "Axes":
    """Draws the bit error rates of `rows` with their 95 % intervals, and returns the axes.

    `rows` come from `sweep`, `ber` or `merge`. `ax` is the axes to draw on; the default is those of a new figure.
    `y` may be "fer", "goodput" or "cpu" instead, as for the command's --y.
    `theory` adds the union bound, or for a sweep the BER that its measured channels allow. A point without errors is
    not drawn, and the legend says so. `ax.figure.savefig` writes PDF, PNG or SVG.
    """
    figure = json.loads(_native.figure(as_json(rows), y))
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    ax.set(
        xlabel=_literal(figure["x_label"]),
        ylabel=figure["y_label"],
        yscale="log" if figure["is_error_rate"] else "linear",
    )
    if figure["x_is_logarithmic"]:
        ax.set_xscale("log")
    if figure["x_names"]:
        ax.set_xticks(range(len(figure["x_names"])), map(_literal, figure["x_names"]))
    for curve in figure["curves"]:
        _draw_curve(ax, curve, figure["is_error_rate"], figure["theory"] if theory else None)
    ax.grid(which="both", alpha=0.3)
    ax.legend(fontsize="small")
    return ax


def _literal(text: str) -> str:
    """Keeps matplotlib from taking a user's text for a formula, or for a label to hide."""
    return text.replace("$", r"\$").lstrip("_")


def _draw_curve(ax: "Axes", curve: Mapping[str, Any], is_error_rate: bool, theory: str | None) -> None:
    from matplotlib.markers import MarkerStyle
    from matplotlib.path import Path
    from matplotlib.transforms import Affine2D

    style, measured = curve["style"], [mark for mark in curve["marks"] if mark["value"] is not None]
    marks = [mark for mark in measured if mark["value"] > 0 or not is_error_rate]
    label = _literal(curve["label"])
    if error_free := [f"{mark['x']:g}" for mark in measured if mark not in marks]:
        label += f" (no errors at {', '.join(error_free)})"
    if lost := max((mark["lost"] for mark in curve["marks"]), default=0):
        label += f" (up to {100 * lost:.2g} % of frames lost)"
    outline = Path.unit_regular_polygon(style["corners"]).transformed(Affine2D().rotate_deg(-360 * style["turn"]))
    dashes = (0, style["dashes"]) if style["dashes"] else "solid"
    face = (style["colour"], style["inside"] / 3)
    ax.plot(
        [mark["x"] for mark in marks],
        [mark["value"] for mark in marks],
        color=style["colour"],
        linestyle=dashes,
        marker=MarkerStyle(outline),
        markerfacecolor=face,
        markeredgecolor=style["colour"],
        label=label,
    )
    if bars := [(mark["x"], *mark["interval"]) for mark in marks if mark["interval"]]:
        xs, lows, highs = zip(*bars, strict=True)
        ax.vlines(xs, lows, highs, color=style["colour"], linewidth=0.8)
    if theory and (known := [(mark["x"], mark["theory"]) for mark in curve["marks"] if mark["theory"]]):
        is_first = theory not in ax.get_legend_handles_labels()[1]
        ax.plot(
            *zip(*known, strict=True),
            color=style["colour"],
            linewidth=5,
            alpha=0.22,
            label=theory if is_first else None,
        )
