"""Draws results with matplotlib. The curves, their labels and their styles are those of the command's --plot."""

import json
import math
import textwrap
import zlib
from collections.abc import Iterable, Mapping, Sequence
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

    cleaned = [
        {key: plain(value) for key, value in row.items() if "." not in key and not is_varied(row, key)} for row in rows
    ]
    return json.dumps(cleaned, default=lambda value: value.tolist())


def plot(
    rows: Iterable[Mapping[str, Any]],
    ax: "Axes | None" = None,
    *,
    x: str = "varied",
    y: str = "ber",
    labels: Sequence[str | None] | Mapping[str, str] | str = (),
    theory: bool = False,
) -> "Axes":
    """Draws the bit error rates of `rows` with their 95 % intervals, and returns the axes.

    `rows` come from `sweep`, `ber` or `merge`, and those of `sweep` and `ber` may be mixed. `ax` is the axes to draw
    on; the default is those of a new figure. Curves that it has already keep their styles to themselves.
    `x` may be "feedback_bit_s", which draws a curve for each kind of feedback against its measured bit rate.
    `labels` are the curves' names in the legend's order, or a dictionary from the usual names to yours.
    `y` may be "fer", "goodput" or "cpu" instead, as for the command's --y.
    `theory` adds the union bound, or for a sweep the BER that its measured channels allow. A point without errors is
    not drawn, and the legend says so. `ax.figure.savefig` writes PDF, PNG or SVG.
    """
    rows = list(rows)
    of_link, of_simulator = ([row for row in rows if _is_of_link(row) == kind] for kind in (True, False))
    figure = json.loads(_native.figure(as_json(of_link), as_json(of_simulator), x, y))
    _relabel(figure["curves"], [labels] if isinstance(labels, str) else labels)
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
    if figure["caveats"]:
        ax.set_title(_literal(textwrap.fill(" ".join(figure["caveats"]), 110)), fontsize="x-small", loc="left")
    ax.grid(which="both", alpha=0.3)
    ax.legend(fontsize="small", handlelength=4)
    return ax


def _is_of_link(row: Mapping[str, Any]) -> bool:
    """A table of both kinds of row has NaN in the other kind's columns."""
    version = row.get("sweep_version")
    return version is not None and version == version


def _relabel(curves: list[dict[str, Any]], labels: Sequence[str | None] | Mapping[str, str]) -> None:
    own = [curve["label"] for curve in curves]
    if isinstance(labels, Mapping):
        if unknown := [label for label in labels if label not in own]:
            raise ValueError(f"no curve is called {unknown[0]!r}; the curves are {own}")
        labels = [labels.get(label) for label in own]
    if len(labels) > len(curves):
        raise ValueError(f"{len(labels)} labels are given for {len(curves)} curves, which are {own}")
    for curve, label in zip(curves, labels, strict=False):
        curve["label"] = label or curve["label"]


def _free_dashes(ax: "Axes", style: Mapping[str, Any]) -> list[float]:
    """The dashes of a `style`, or others if an earlier call has drawn a curve on `ax` that looks just so."""
    taken = {line.get_gid() for line in ax.get_lines()}
    choices: list[list[float]] = [style["dashes"], *([3.0 * k, 2, 1, 2] for k in range(1, len(taken) + 1))]
    return next(dashes for dashes in choices if _look(style, dashes) not in taken)


def _look(style: Mapping[str, Any], dashes: list[float]) -> str:
    return f"gcmb-{zlib.crc32(repr({**style, 'dashes': dashes}).encode()):08x}"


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
    if cut_short := max((mark["over_budget_share"] or 0 for mark in curve["marks"]), default=0):
        label += f" (search cut short for up to {100 * cut_short:.2g} %)"
    if lost := max((mark["lost"] for mark in curve["marks"]), default=0):
        label += f" (up to {100 * lost:.2g} % of frames lost)"
    outline = Path.unit_regular_polygon(style["corners"]).transformed(Affine2D().rotate_deg(-360 * style["turn"]))
    dashes = _free_dashes(ax, style)
    face = (style["colour"], style["inside"] / 3)
    ax.plot(
        [mark["x"] for mark in marks],
        [mark["value"] for mark in marks],
        color=style["colour"],
        linestyle=(0, dashes) if dashes else "solid",
        gid=_look(style, dashes),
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
