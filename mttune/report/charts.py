"""Charts as inline SVG. Their text stays text, so the browser draws every script, and the page's colours apply."""

import io
import math
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from markupsafe import Markup, escape

from mttune.report.formats import one_line

Point = tuple[float, float]
# A name, a value, and the two ends of its interval.
Estimate = tuple[str, float, float, float]

# Stand-ins for the style sheet's variables, which Matplotlib cannot write.
INK, MUTED, LINE, ACCENT, BAD = "#010101", "#020202", "#030303", "#040404", "#050505"
_VARIABLES = {INK: "ink", MUTED: "muted", LINE: "line", ACCENT: "accent", BAD: "bad"}

# Narrow enough to be read on a phone without shrinking much.
_WIDTH_INCHES = 4.8
_LABEL_CHARACTERS, _MOST_TICKS, _MOST_POINTS = 22, 12, 2000
_STYLE = {
    **dict.fromkeys(["text.color", "axes.labelcolor", "xtick.labelcolor", "ytick.labelcolor"], INK),
    **dict.fromkeys(["axes.edgecolor", "grid.color", "xtick.color", "ytick.color"], LINE),
    **dict.fromkeys(
        ["axes.spines.top", "axes.spines.right", "axes.formatter.useoffset", "legend.frameon"],
        False,
    ),
    "axes.grid": True,
    "axes.axisbelow": True,
    "font.size": 9,
    "svg.fonttype": "none",
    "text.parse_math": False,
}


def _chart(description: str, height: float, draw: Callable[[Any], None]) -> Markup:
    from matplotlib import style
    from matplotlib.figure import Figure

    text = io.StringIO()
    with (
        style.context(["default", {**_STYLE, "svg.hashsalt": one_line(description)}]),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings(
            "ignore", "Glyph .* missing from|Matplotlib currently does not support"
        )
        canvas = Figure(figsize=(_WIDTH_INCHES, height), layout="constrained")
        draw(canvas.add_subplot())
        if len(canvas.axes[0].get_legend_handles_labels()[1]) > 1:
            canvas.legend(loc="outside upper center", ncols=3, columnspacing=1.2, handletextpad=0.4)
        no_metadata = dict.fromkeys(["Creator", "Date", "Format", "Type"])
        canvas.savefig(text, format="svg", transparent=True, metadata=no_metadata)
    svg = re.search(r'<svg [^>]*(viewBox="[^"]*")[^>]*>(.*)', text.getvalue(), re.DOTALL)
    assert svg is not None
    # Matplotlib gives its groups the same ids in every chart.
    body = re.sub(r'<g id="[^"]*"', "<g", svg[2])
    body = re.sub(r"(?<=fill: )#0\d0\d0\d|(?<=stroke: )#0\d0\d0\d", _as_variable, body)
    return Markup(f'<svg role="img" aria-label="{escape(one_line(description))}" {svg[1]}>{body}')


def _as_variable(colour: re.Match[str]) -> str:
    return f"var(--{_VARIABLES.get(colour[0], 'ink')})"


def _short(name: str) -> str:
    """Cut in the middle: names tend to differ at either end."""
    name, half = one_line(name), _LABEL_CHARACTERS // 2
    return name if len(name) <= _LABEL_CHARACTERS else f"{name[: half - 1]}…{name[-half:]}"


def axis_title(metric: str, higher_is_better: bool) -> str:
    return f"{_short(metric)} ({'higher' if higher_is_better else 'lower'} is better)"


def intervals(
    title: str,
    estimates: Sequence[Estimate],
    mark: float,
    outcomes: Sequence[str] = (),
    height: float = 0.0,
) -> Markup:
    """A row for each estimate, with a dashed line at `mark`. An outcome sets a row's shape and colour."""
    looks = {
        "better": ("^", ACCENT),
        "worse": ("v", BAD),
        "unclear": ("o", MUTED),
        "": ("o", ACCENT),
    }

    def draw(axes: Any) -> None:
        axes.axvline(mark, color=MUTED, linestyle="--", linewidth=1)
        for row, (_, value, low, high) in enumerate(estimates):
            shape, colour = looks[outcomes[row] if outcomes else ""]
            axes.plot([low, high], [row, row], color=colour, linewidth=2)
            axes.plot(value, row, shape, color=colour, markersize=7)
        axes.set_yticks(range(len(estimates)), [_short(name) for name, *_ in estimates])
        axes.set(ylim=(len(estimates) - 0.4, -0.6), xlabel=title)
        axes.locator_params(axis="x", nbins=5)
        axes.grid(axis="y", visible=False)

    return _chart(f"{title}, with intervals", max(height, 0.8 + 0.27 * len(estimates)), draw)


def trend(title: str, estimates: Sequence[Estimate], pinned: float | None) -> Markup:
    """A line through the versions, in a band of their intervals."""
    names, values, lows, highs = zip(*estimates, strict=True)
    places = np.arange(len(names))

    def draw(axes: Any) -> None:
        axes.fill_between(places, lows, highs, color=ACCENT, alpha=0.13, linewidth=0)
        axes.vlines(places, lows, highs, color=ACCENT, alpha=0.4, linewidth=1)
        axes.plot(places, values, "o-", color=ACCENT, markersize=4, label="score")
        if pinned is not None:
            axes.axhline(pinned, color=MUTED, linestyle="--", linewidth=1, label="pinned version")
        ticks = places[:: -math.ceil(len(names) / _MOST_TICKS)]  # counted from the newest
        labels = [_short(names[place]) for place in ticks]
        slanted = (
            {"rotation": 40, "ha": "right", "rotation_mode": "anchor"}
            if len("".join(labels)) > 36
            else {}
        )
        axes.set_xticks(ticks, labels, **slanted)
        axes.set(xlim=(-0.4, len(names) - 0.6), ylabel=title)
        axes.grid(axis="x", visible=False)

    return _chart(f"{title}, by version", 3.0, draw)


def learning_curve(title: str, points: Sequence[Point]) -> Markup:
    """A saving by the number of post-edits, on a scale where each step multiplies them."""
    sizes, savings = zip(*points, strict=True)

    def draw(axes: Any) -> None:
        axes.plot(sizes, savings, "o-", color=ACCENT)
        axes.axhline(0, color=MUTED, linewidth=1)
        axes.set(xscale="log", xlabel="post-edited segments", ylabel=title)
        axes.set_xticks(sizes, [f"{size:,}" for size in sizes])
        axes.minorticks_off()

    return _chart(f"{title}, by the number of post-edits", 2.9, draw)


def search_progress(
    title: str, kept: Sequence[Point], refused: Sequence[Point], best: Sequence[Point]
) -> Markup:
    """Every trial's score, and the best so far."""

    def draw(axes: Any) -> None:
        size = 6 if len(kept) < 40 else 3.5
        _dots(
            axes,
            kept,
            "o",
            color=MUTED,
            alpha=0.6,
            markersize=size,
            markeredgewidth=0,
            label="trial",
        )
        _dots(axes, refused, "x", color=BAD, markersize=4, label="outside a guard")
        if best:
            axes.step(
                *zip(*best, strict=True),
                where="post",
                color=ACCENT,
                linewidth=2,
                label="best so far",
            )
        axes.set(xlabel="trial", ylabel=title)
        axes.locator_params(axis="x", integer=True)

    return _chart(f"{title}, by trial", 2.9, draw)


def front(x_title: str, y_title: str, groups: Mapping[str, Sequence[Point]]) -> Markup:
    """Trials on two objectives. The groups are the beaten trials, the front and the start, in that order."""
    looks = [("o", MUTED, 3.5), ("D", ACCENT, 5), ("*", BAD, 11)]

    def draw(axes: Any) -> None:
        for (label, points), (shape, colour, size) in zip(groups.items(), looks, strict=True):
            _dots(
                axes, points, shape, color=colour, markersize=size, markeredgewidth=0, label=label
            )
        axes.set(xlabel=x_title, ylabel=_short(y_title))
        axes.locator_params(axis="x", nbins=5)

    return _chart(f"{y_title} against {x_title}", 2.9, draw)


def agreement(title: str, human: Sequence[float], scores: Sequence[float]) -> Markup:
    """A metric against human scores, with its mean in each tenth of them."""
    points = sorted(zip(human, scores, strict=True), key=lambda point: point[0])
    means = np.array(
        [part.mean(axis=0) for part in np.array_split(np.array(points), min(10, len(points)))]
    )

    def draw(axes: Any) -> None:
        faint = 0.6 if len(points) < 300 else 0.25
        _dots(
            axes,
            points,
            "o",
            color=MUTED,
            alpha=faint,
            markersize=3,
            markeredgewidth=0,
            label="segment",
        )
        axes.plot(
            *means.T, "s-", color=ACCENT, markersize=4, linewidth=2, label="mean of each tenth"
        )
        axes.set(xlabel="human score", ylabel=title)

    return _chart(f"{title} against the human score", 3.2, draw)


def _dots(axes: Any, points: Sequence[Point], shape: str, **look: Any) -> None:
    """An even sample of the points, where all of them would only add weight to the page."""
    if points:
        axes.plot(*zip(*points[:: 1 + len(points) // _MOST_POINTS], strict=True), shape, **look)
