"""The cross-validation folds of a fit, over the rows of the human judgments.

A fit tunes a metric's parameters to human scores, and a row is one rated translation. Related rows,
such as those of one document, stay in one fold. `Folds` holds each row's unit, which is resampled
as a whole, and its group, which goes into a fold as a whole.

The criterion says how agreement is measured. Its `level` is what is compared: "segment",
"document" or "system". Its `group_by` limits comparisons to one segment or system, or is "none".
"""

from collections import Counter
from collections.abc import Sequence

from mttune.corpus.judgments.reading import Judgments
from mttune.errors import InputError
from mttune.fitting.criterion import Criterion
from mttune.support.messages import notice
from mttune.validation.folds import MIN_FOLDS, Folds
from mttune.validation.units import MIN_SEGMENTS, Units

_FOLD_COUNT = 5
_MIN_DOMAIN_ROWS = 30  # for a domain to count as large


def folds_for(judgments: Judgments, criterion: Criterion) -> Folds:
    """Return folds that never split what the statistic averages over: a document or a system.

    Raise InputError if only whole systems were scored, or there are too few distinct segments.
    """
    corpus = judgments.corpus
    if judgments.system_level:
        raise InputError(
            f"{corpus.origin} scores whole systems; fitting needs scores of single segments"
        )
    # The repeats of a source count once.
    distinct_count = Units.of_sentences(corpus).count
    if distinct_count < MIN_SEGMENTS:
        raise InputError(
            f"{corpus.origin}: too few distinct segments to fit on ({distinct_count});"
            f" it takes {MIN_SEGMENTS}, and hundreds to show a gain"
        )

    if criterion.level == "system":
        systems = criterion.units(judgments, for_fitting=True)
        return Folds(units=systems, groups=systems.numbers, wanted=_FOLD_COUNT)
    may_split_documents = criterion.level == "segment"
    segment_folds = Folds.of_corpus(corpus, _FOLD_COUNT, may_split_documents=may_split_documents)
    return segment_folds.of_rows(judgments.segments)


def domains_to_hold_out(judgments: Judgments, criterion: Criterion, units: Units) -> list[str]:
    """Return the domains to make the folds of, or [] if the judgments have too few suitable ones.

    A domain can also be a language pair or a year. With such folds, the fit is chosen for how well
    it carries over to another domain. `units` are those of the ordinary folds.
    """
    domains = judgments.domains or ()  # by row
    sizes = Counter(domains)
    if criterion.level == "system" or len(sizes) < 2:
        return []

    large_count = sum(size >= _MIN_DOMAIN_ROWS for size in sizes.values())
    # With a small domain among them, there must be a large one for every fold.
    needed_count = MIN_FOLDS if large_count == len(sizes) else _FOLD_COUNT
    if large_count < needed_count or _domains_split_groups(judgments, domains, criterion, units):
        notice(
            f"{judgments.corpus.origin} has {len(sizes)} domains or language pairs,"
            " but too few that are large and separate to hold out in turn"
        )
        return []
    return list(sizes)


def _domains_split_groups(
    judgments: Judgments, domains: Sequence[str], criterion: Criterion, units: Units
) -> bool:
    """Return whether some rows that must share a fold are in different domains.

    `domains` has each row's domain. A document must not be split. Without documents, a segment must
    not be, unless the statistic simply pools the rows: a source may then recur in other domains.
    """
    if units.kind == "document":
        groups = units.numbers.tolist()
    elif criterion.level == "segment" and criterion.group_by == "none":
        return False
    else:
        groups = judgments.segments.tolist()
    return len(set(zip(groups, domains, strict=True))) > len(set(groups))
