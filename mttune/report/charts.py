"""The reports' charts, drawn with Matplotlib and returned as inline SVG.

Their labels stay SVG text, so the browser can draw any script. Their colours are the style sheet's
variables, so they follow the page's light or dark theme.
"""

import io
import math
import re
import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from markupsafe import Markup, escape

from mttune.report.formats import printable_line

Point = tuple[float, float]  # (x, y)


class ValueWithInterval(NamedTuple):
    """A named value with the two ends of its confidence interval."""

    name: str
    value: float
    interval: tuple[float, float]
    outcome: str = ""  # "better", "worse" or "unclear" for a change that was tested; else empty


# Matplotlib cannot write CSS variables. It draws with these placeholder colours, which are then
# replaced in the SVG.
_INK = "#010101"
_MUTED = "#020202"
_LINE = "#030303"
_ACCENT = "#040404"
_BAD = "#050505"
_CSS_VARIABLES = {_INK: "ink", _MUTED: "muted", _LINE: "line", _ACCENT: "accent", _BAD: "bad"}
_PLACEHOLDER_COLOUR = re.compile(r"(?<=fill: )#0\d0\d0\d|(?<=stroke: )#0\d0\d0\d")

# The marker and the colour of an estimate, by its outcome.
_OUTCOME_STYLES = {
    "better": ("^", _ACCENT),
    "worse": ("v", _BAD),
    "unclear": ("o", _MUTED),
    "": ("o", _ACCENT),
}

_WIDTH_INCHES = 4.8  # narrow enough to be read on a phone without shrinking much
_MAX_LABEL_CHARACTERS = 22
_MAX_VERSION_LABELS = 12  # on the x-axis of a trend
_MAX_UPRIGHT_CHARACTERS = 36  # if those labels have more characters in all, they are slanted
_MAX_SCATTER_POINTS = 2000  # more would only make the page larger
_MANY_TRIALS = 40  # from this many on, their markers are smaller
_MANY_SEGMENTS = 300  # from this many on, their markers are fainter
_HUMAN_SCORE_BINS = 10

_MATPLOTLIB_STYLE = {
    "text.color": _INK,
    "axes.labelcolor": _INK,
    "xtick.labelcolor": _INK,
    "ytick.labelcolor": _INK,
    "axes.edgecolor": _LINE,
    "grid.color": _LINE,
    "xtick.color": _LINE,
    "ytick.color": _LINE,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "font.size": 9,
    "svg.fonttype": "none",  # write labels as text, not as outlines
    "text.parse_math": False,  # a `$` in the user's text starts no formula
}


def axis_title(metric: str, higher_is_better: bool | None) -> str:
    """Return a title such as "bleu (higher is better)", or the name alone for None."""
    if higher_is_better is None:
        return _shorten_label(metric)
    direction = "higher" if higher_is_better else "lower"
    return f"{_shorten_label(metric)} ({direction} is better)"


def interval_chart(
    title: str,
    estimates: Sequence[ValueWithInterval],
    reference_value: float,
    min_height: float = 0.0,
) -> Markup:
    """Draw each estimate as a row with its interval, and a dashed line at `reference_value`.

    `title` labels the x-axis, and `min_height` is in inches.
    """

    def draw(axes: Any) -> None:
        axes.axvline(reference_value, color=_MUTED, linestyle="--", linewidth=1)
        for row, estimate in enumerate(estimates):
            marker, colour = _OUTCOME_STYLES[estimate.outcome]
            axes.plot(estimate.interval, [row, row], color=colour, linewidth=2)
            axes.plot(estimate.value, row, marker, color=colour, markersize=7)

        labels = [_shorten_label(estimate.name) for estimate in estimates]
        axes.set_yticks(range(len(estimates)), labels)
        # The y-axis is reversed, so that the first estimate is at the top.
        axes.set(ylim=(len(estimates) - 0.4, -0.6), xlabel=title)
        axes.locator_params(axis="x", nbins=5)
        axes.grid(axis="y", visible=False)

    height = max(min_height, 0.8 + 0.27 * len(estimates))  # room for the axis, and for each row
    return _render_svg(f"{title}, with intervals", height, draw)


def trend_chart(
    title: str, versions: Sequence[ValueWithInterval], pinned_score: float | None
) -> Markup:
    """Draw a line through the scores of a system's versions, in a band of their intervals.

    `title` labels the y-axis. A dashed line marks `pinned_score`, unless that is None. `versions`
    has the oldest first. The pinned version is the one that the user chose as the baseline.
    """
    positions = np.arange(len(versions))
    scores = [version.value for version in versions]
    lows, highs = _unzip([version.interval for version in versions])

    # Label every nth version, counting back so that the newest always has a label.
    label_step = math.ceil(len(versions) / _MAX_VERSION_LABELS)
    ticks = positions[::-label_step]
    labels = [_shorten_label(versions[position].name) for position in ticks]

    def draw(axes: Any) -> None:
        axes.fill_between(positions, lows, highs, color=_ACCENT, alpha=0.13, linewidth=0)
        axes.vlines(positions, lows, highs, color=_ACCENT, alpha=0.4, linewidth=1)
        axes.plot(positions, scores, "o-", color=_ACCENT, markersize=4, label="score")
        if pinned_score is not None:
            axes.axhline(
                pinned_score, color=_MUTED, linestyle="--", linewidth=1, label="pinned version"
            )

        if len("".join(labels)) > _MAX_UPRIGHT_CHARACTERS:
            axes.set_xticks(ticks, labels, rotation=40, ha="right", rotation_mode="anchor")
        else:
            axes.set_xticks(ticks, labels)
        axes.set(xlim=(-0.4, len(versions) - 0.6), ylabel=title)
        axes.grid(axis="x", visible=False)

    return _render_svg(f"{title}, by version", height=3.0, draw=draw)


def learning_curve_chart(title: str, points: Sequence[Point]) -> Markup:
    """Draw points of (number of post-edits learned from, saving), with a logarithmic x-axis.

    A saving is the gain in score from the corrections that were learned. `title` labels the y-axis.
    """
    post_edit_counts, savings = _unzip(points)

    def draw(axes: Any) -> None:
        axes.plot(post_edit_counts, savings, "o-", color=_ACCENT)
        axes.axhline(0, color=_MUTED, linewidth=1)
        axes.set(xscale="log", xlabel="post-edited segments", ylabel=title)
        axes.set_xticks(post_edit_counts, [f"{count:,}" for count in post_edit_counts])
        axes.minorticks_off()

    return _render_svg(f"{title}, by the number of post-edits", height=2.9, draw=draw)


def search_progress_chart(
    title: str, feasible: Sequence[Point], infeasible: Sequence[Point], best_so_far: Sequence[Point]
) -> Markup:
    """Draw every trial of a search, and the best score so far, from (trial number, score) points.

    The infeasible trials, which broke a constraint, are drawn as crosses.
    """

    def draw(axes: Any) -> None:
        size = 6 if len(feasible) < _MANY_TRIALS else 3.5
        _scatter(axes, feasible, "trial", "o", _MUTED, size, alpha=0.6, markeredgewidth=0)
        _scatter(axes, infeasible, "breaks a constraint", "x", _BAD, size=4)
        if best_so_far:
            numbers, scores = _unzip(best_so_far)
            axes.step(
                numbers, scores, where="post", color=_ACCENT, linewidth=2, label="best so far"
            )
        axes.set(xlabel="trial", ylabel=title)
        axes.locator_params(axis="x", integer=True)

    return _render_svg(f"{title}, by trial", height=2.9, draw=draw)


def pareto_chart(
    x_title: str,
    y_title: str,
    dominated: Sequence[Point] = (),
    infeasible: Sequence[Point] = (),
    front: Sequence[Point] = (),
    baseline: Sequence[Point] = (),
    chosen: Sequence[Point] = (),
) -> Markup:
    """Draw a search's trials on two objectives, marking the Pareto front.

    Each trial is on the `front`, is `dominated` by another, or is `infeasible` since it broke a
    constraint. `baseline` and `chosen` each have one of those points again, or are empty.
    """

    def draw(axes: Any) -> None:
        _scatter(axes, dominated, "trial", "o", _MUTED, size=3.5, markeredgewidth=0)
        _scatter(axes, infeasible, "breaks a constraint", "x", _BAD, size=4)
        _scatter(axes, front, "Pareto front", "D", _ACCENT, size=5, markeredgewidth=0)
        _scatter(axes, baseline, "baseline", "*", _BAD, size=11, markeredgewidth=0)
        _scatter(axes, chosen, "chosen", "o", _INK, size=13, markerfacecolor="none")
        axes.set(xlabel=x_title, ylabel=y_title)
        axes.margins(0.08)  # room for the ring around the chosen point
        axes.locator_params(axis="x", nbins=5)

    return _render_svg(f"{y_title} against {x_title}", height=3.2, draw=draw)


def agreement_chart(
    title: str, human_scores: Sequence[float], metric_scores: Sequence[float]
) -> Markup:
    """Draw a metric's segment scores against human scores, with the mean of each decile.

    The two lists are parallel, and the deciles are those of the human score. `title` labels the
    y-axis.
    """
    points = sorted(zip(human_scores, metric_scores, strict=True), key=lambda point: point[0])
    bins = np.array_split(np.array(points), min(_HUMAN_SCORE_BINS, len(points)))
    human_means, metric_means = np.array([points_in_bin.mean(axis=0) for points_in_bin in bins]).T

    def draw(axes: Any) -> None:
        opacity = 0.6 if len(points) < _MANY_SEGMENTS else 0.25
        _scatter(axes, points, "segment", "o", _MUTED, size=3, alpha=opacity, markeredgewidth=0)
        axes.plot(
            human_means,
            metric_means,
            "s-",
            color=_ACCENT,
            markersize=4,
            linewidth=2,
            label="mean of each decile",
        )
        axes.set(xlabel="human score", ylabel=title)

    return _render_svg(f"{title} against the human score", height=3.2, draw=draw)


def _scatter(
    axes: Any,
    points: Sequence[Point],
    label: str,
    marker: str,
    colour: str,
    size: float,
    **style: Any,
) -> None:
    """Plot the points as markers under one legend label. Of very many, only every nth is drawn."""
    if not points:
        return
    step = 1 + len(points) // _MAX_SCATTER_POINTS
    xs, ys = _unzip(points[::step])
    axes.plot(xs, ys, marker, color=colour, markersize=size, label=label, **style)


def _unzip(pairs: Sequence[tuple[float, float]]) -> tuple[list[float], list[float]]:
    """Return the first item of every pair, and the second item of every pair."""
    return [first for first, _ in pairs], [second for _, second in pairs]


def _shorten_label(name: str) -> str:
    """Return a name on one line. A long one loses its middle, as names differ at the ends."""
    name = printable_line(name)
    if len(name) <= _MAX_LABEL_CHARACTERS:
        return name
    half = _MAX_LABEL_CHARACTERS // 2
    return f"{name[: half - 1]}…{name[-half:]}"


def _render_svg(description: str, height: float, draw: Callable[[Any], None]) -> Markup:
    """Make a chart by calling `draw` on Matplotlib axes, and return it as an <svg> element.

    `description` is for screen readers, and `height` is in inches. A chart with several labelled
    series gets a legend.
    """
    from matplotlib import style
    from matplotlib.figure import Figure

    description = printable_line(description)
    # The salt makes the SVG's ids the same on every run, and different from other charts' ids.
    chart_style = {**_MATPLOTLIB_STYLE, "svg.hashsalt": description}
    svg_file = io.StringIO()
    with style.context(["default", chart_style]), warnings.catch_warnings():
        # The browser draws the text, so it does not matter which scripts Matplotlib's font lacks.
        warnings.filterwarnings(
            "ignore", "Glyph .* missing from|Matplotlib currently does not support"
        )
        figure = Figure(figsize=(_WIDTH_INCHES, height), layout="constrained")
        axes = figure.add_subplot()
        draw(axes)
        _, legend_labels = axes.get_legend_handles_labels()
        if len(legend_labels) > 1:
            figure.legend(loc="outside upper center", ncols=3, columnspacing=1.2, handletextpad=0.4)
        no_metadata = dict.fromkeys(["Creator", "Date", "Format", "Type"])
        figure.savefig(svg_file, format="svg", transparent=True, metadata=no_metadata)
    return _inline_svg(svg_file.getvalue(), description)


def _inline_svg(svg_document: str, description: str) -> Markup:
    """Turn Matplotlib's SVG file into an element that takes the page's width and colours."""
    match = re.search(r'<svg [^>]*(viewBox="[^"]*")[^>]*>(.*)', svg_document, re.DOTALL)
    assert match is not None
    view_box, body = match.groups()
    # Matplotlib gives its groups the same ids in every chart, but a page's ids must be unique.
    body = re.sub(r'<g id="[^"]*"', "<g", body)
    body = _PLACEHOLDER_COLOUR.sub(_css_variable_for, body)
    return Markup(f'<svg role="img" aria-label="{escape(description)}" {view_box}>{body}')


def _css_variable_for(placeholder_colour: re.Match[str]) -> str:
    """Return the CSS variable that a placeholder colour stands for. Plain black becomes the ink."""
    name = _CSS_VARIABLES.get(placeholder_colour[0], "ink")
    return f"var(--{name})"
