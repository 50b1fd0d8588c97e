"""The sections that the compare page and the history page share, which show what an average hides.

They are the scores by domain and by segment length, and the edits that the outputs need most often.

All start from a `MeasuredOutputs`: a test set, several outputs, and each metric's statistics on
them as an (outputs, segments, statistics) array. An argument `baselines` gives, for each output,
the position of the output that it is compared with. `units` are what the bootstrap resamples:
documents, or blocks of neighbouring segments. A metric's "label" is its key in results, and "rows"
are indices of segments.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain, pairwise
from typing import Any

import numpy as np

from mttune.corpus.scripts import main_script
from mttune.corpus.testset import Corpus
from mttune.corpus.tokens import tokenize
from mttune.metrics.base import Metric
from mttune.metrics.edit_cost import Edit, EditCost
from mttune.report.direction import text_direction
from mttune.support.arrays import Floats, Ints, rows_by_label
from mttune.tracking.measured import MeasuredOutputs
from mttune.validation.intervals import PairedBootstrap
from mttune.validation.units import MIN_SEGMENTS, Units

_MAX_LENGTH_BANDS = 5
_MAX_DOMAINS = 40
# How many edits of each operation are listed. Replacements say most: they are a system's wrong
# terms. A "swap-out" is a word that is deleted in one position and inserted in another.
_EDITS_SHOWN = {"replace": 12, "insert": 4, "delete": 4, "swap-out": 2}


@dataclass(frozen=True)
class ScoreCell:
    """A table's cell: an output's score on some segments, and its change from its baseline's."""

    score: float
    interval: tuple[float, float]  # the score's own 95% interval
    delta: float | None  # None if the output is its own baseline
    delta_interval: tuple[float, float]  # from the paired bootstrap
    sign: float  # 1 where a higher score is better, else -1
    outcome: str  # "better" or "worse" if `delta_interval` excludes 0, else "unclear"


@dataclass(frozen=True)
class GroupScores:
    """A table's row: every output's score on one domain, or on one band of lengths."""

    name: str
    segments: int  # how many the group has
    cells: list[ScoreCell]  # one for each output


def breakdown_sections(measured: MeasuredOutputs, baselines: Sequence[int]) -> dict[str, Any]:
    """Return the template variables of the shared sections, and those about the test set."""
    corpus = measured.corpus
    return {
        "segment_count": len(corpus),
        "lang": corpus.lang,
        "dir": text_direction(chain.from_iterable(measured.outputs.values()), corpus.lang),
        "source_dir": text_direction(corpus.sources or ()),
        "names": measured.names,
        "titles": measured.titles,
        "groups": group_scores(measured, baselines),
        "edits": common_edits(measured),
    }


def score_cells(
    metric: Metric, statistics: Floats, units: Units, baselines: Sequence[int]
) -> list[ScoreCell]:
    """Return a cell for each output in `statistics`, with intervals from a bootstrap over `units`.

    On very few segments, no change is called better or worse.
    """
    bootstrap = PairedBootstrap(metric, statistics, units)
    has_enough_segments = statistics.shape[1] >= MIN_SEGMENTS
    cells = []
    for output, baseline in enumerate(baselines):
        change = bootstrap.difference(baseline, output)
        cell = ScoreCell(
            score=change.after,
            interval=bootstrap.interval(output),
            delta=None if output == baseline else change.delta,
            delta_interval=change.interval,
            sign=metric.sign,
            outcome=change.outcome if has_enough_segments else "unclear",
        )
        cells.append(cell)
    return cells


def group_scores(
    measured: MeasuredOutputs, baselines: Sequence[int]
) -> dict[str, dict[str, list[GroupScores]]]:
    """Return every output's scores on each domain and on each band of lengths.

    The result is keyed by metric label, and then by a grouping's title, such as "Length".
    """
    groupings = _groupings(measured)
    tables: dict[str, dict[str, list[GroupScores]]] = {}
    for label in measured.metrics:
        tables[label] = {}
        for title, rows_by_group in groupings.items():
            tables[label][title] = [
                _score_group(measured, label, name, rows, baselines)
                for name, rows in rows_by_group.items()
            ]
    return tables


def _score_group(
    measured: MeasuredOutputs, label: str, name: str, rows: Ints, baselines: Sequence[int]
) -> GroupScores:
    """Return every output's score by one metric on the segments at `rows`, taken on their own."""
    statistics = measured.statistics[label][:, rows]
    units = measured.units.of_rows(rows)
    cells = score_cells(measured.metrics[label], statistics, units, baselines)
    return GroupScores(name, len(rows), cells)


def _groupings(measured: MeasuredOutputs) -> dict[str, dict[str, Ints]]:
    """Return the ways to group the segments, by title. Each has every group's rows, by its name."""
    groupings = {}
    rows_by_domain = rows_by_label(measured.domains)
    if rows_by_domain:
        largest_first = sorted(rows_by_domain, key=lambda domain: -len(rows_by_domain[domain]))
        title = "Domain"
        if len(largest_first) > _MAX_DOMAINS:
            title = f"The {_MAX_DOMAINS} largest domains"
        groupings[title] = {
            domain: rows_by_domain[domain] for domain in largest_first[:_MAX_DOMAINS]
        }
    groupings["Length"] = _length_bands(measured.corpus)
    return groupings


def _length_bands(corpus: Corpus) -> dict[str, Ints]:
    """Split the segments by length into bands of about equal size, and return each band's rows.

    The keys are names such as "5–12 tokens".
    """
    lengths, unit = _segment_lengths(corpus)
    # With several bands, this leaves an average of at least MIN_SEGMENTS in each, which is what
    # `score_cells` needs to call a change better or worse.
    band_count = min(_MAX_LENGTH_BANDS, 1 + len(lengths) // (2 * MIN_SEGMENTS))
    quantiles = np.linspace(0, 1, band_count + 1)[1:]
    upper_limits = np.unique(np.quantile(lengths, quantiles, method="lower")).tolist()

    bands: dict[str, Ints] = {}
    for previous_limit, longest in pairwise([int(lengths.min()) - 1, *upper_limits]):
        shortest = previous_limit + 1
        name = f"{shortest}–{longest}" if shortest < longest else str(longest)
        bands[f"{name} {unit}"] = np.flatnonzero((lengths >= shortest) & (lengths <= longest))
    return bands


def _segment_lengths(corpus: Corpus) -> tuple[Ints, str]:
    """Return the length of each segment's first reference, or else of its source, and the unit."""
    if corpus.has_references:
        texts = [references[0] for references in corpus.references]
        # The name of the tokeniser that edit cost chooses for this text.
        tokenizer = EditCost().prepare(corpus).tokenize
    else:
        texts = list(corpus.sources or ())
        # This gives "words", or "char" for a script that "words" does not suit.
        tokenizer = main_script(texts).tokenizer_in_place_of("words")
    lengths = np.array([len(tokenize(text, tokenizer)) for text in texts])
    unit = "characters" if tokenizer == "char" else "tokens"
    return lengths, unit


def common_edits(measured: MeasuredOutputs) -> list[tuple[Edit, list[int]]]:
    """Return the edits that are most often needed to turn the outputs into their references.

    Each comes with how often each output needs it. They are grouped by operation, and within that
    the commonest comes first. The list is empty if there are no references.
    """
    corpus = measured.corpus
    if not corpus.has_references:
        return []
    outputs = list(measured.outputs.values())
    edit_cost = EditCost().prepare(corpus)
    # The result is not used. Measuring a whole output loads the compiled kernel, if the test set is
    # large enough to repay that, and the calls of `script` below then use it.
    edit_cost.measure(corpus, outputs[0])

    counts_by_output = []
    for output in outputs:
        counts: Counter[Edit] = Counter()
        for hypothesis, references in zip(output, corpus.references, strict=True):
            # The script has the steps that turn the hypothesis into its cheapest reference.
            counts.update(edit_cost.script(hypothesis, references))
        counts_by_output.append(counts)
    total_counts = sum(counts_by_output, Counter())
    commonest_first = [edit for edit, _ in total_counts.most_common()]

    listed_edits = []
    for operation, limit in _EDITS_SHOWN.items():
        edits = [edit for edit in commonest_first if edit.operation == operation]
        listed_edits += edits[:limit]
    return [(edit, [counts[edit] for counts in counts_by_output]) for edit in listed_edits]
