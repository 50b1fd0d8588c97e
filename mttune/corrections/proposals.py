"""Turning candidate edits and their probabilities into the changes that are proposed."""

from collections.abc import Iterator

import numpy as np

from mttune.corrections.batch import Batch
from mttune.corrections.candidates import NOWHERE, Candidates, splices_of
from mttune.corrections.features import table
from mttune.corrections.features.describe import Described
from mttune.corrections.filters import WORTH_PROPOSING, cautions, makes_nonsense, source_agrees
from mttune.corrections.outcomes import ERASING, TYPING
from mttune.corrections.records import MOVE, REWRITE, TextChange
from mttune.corrections.safeguard import Grounds, Safeguard
from mttune.corrections.sources import SourceHistory
from mttune.support.arrays import Bools, Floats, Ints

_SURE = 0.85  # from this probability on, a change is worth making however little it saves


def proposed_changes(
    described: Described,
    probabilities: Floats,
    was_made: Bools,
    safeguard: Safeguard,
    sources: SourceHistory,
) -> Iterator[tuple[int, TextChange]]:
    """Yield each change that is worthwhile and passes the filters, with its segment's number. The best come first."""
    batch = described.batch
    gains = _expected_gains(described, probabilities)
    rows = _worthwhile_rows(described, probabilities, gains)
    if not len(rows):
        return
    candidates = described.candidates.at(rows)
    features = {name: values[rows] for name, values in described.features.items()}
    made = features[table.MADE]
    tried = np.maximum(features[table.TRIED], made)

    first_examples = candidates.rewrites["born"].tolist()
    had_source = np.array([bool(sources.used[number]) for number in first_examples])
    passes = safeguard.allows(
        candidates, batch, Grounds(tried, made, source_agrees(features), had_source)
    )
    passes &= ~makes_nonsense(candidates, batch, features)
    # One example holds only for a source like its own, so not at all if its own was ignored.
    passes &= (made >= 2) | np.array([number not in sources.ignored for number in first_examples])
    caution = cautions(candidates, batch, features)

    all_splices = splices_of(candidates.at(passes), batch.text, batch.lexicon)
    for index, splices in zip(np.flatnonzero(passes).tolist(), all_splices, strict=True):
        row = rows[index]
        is_sure = bool(probabilities[row] >= _SURE)
        change = TextChange(
            kind=MOVE if len(splices) > 1 else REWRITE,
            old=_spelled(candidates.old[index], batch),
            new=_spelled(candidates.new[index], batch),
            splices=splices,
            reach=_reach(candidates, index, batch),
            gain=float(gains[row]),
            chance=float(probabilities[row]),
            tried=int(tried[index]),
            made=int(made[index]),
            is_sure=is_sure,
            is_linked=bool(caution.is_linked[index]) and not is_sure,
            is_grammar=bool(caution.is_grammar[index]),
            was_made=bool(was_made[row]),
        )
        yield int(candidates.segments[index]), change


def _expected_gains(described: Described, probabilities: Floats) -> Floats:
    """Return how many words of typing each candidate is expected to save."""
    features = described.features
    undoing = np.maximum(TYPING * features[table.OLD_LENGTH], ERASING * features[table.NEW_LENGTH])
    undoing = undoing + ERASING * described.candidates.is_move
    saved = probabilities * features[table.KEYSTROKES]
    # A wrong change costs its undoing, unless the post-editor would have changed those words anyway.
    lost = (1 - probabilities) * features[table.SHARE_LEFT] * undoing
    return np.asarray((saved - lost) / TYPING)


def _worthwhile_rows(described: Described, probabilities: Floats, gains: Floats) -> Ints:
    """Return the likely candidates, and any that may close a likely one's quote or bracket, by falling gain."""
    candidates = described.candidates
    is_likely = (probabilities >= WORTH_PROPOSING) & ((gains > 0) | (probabilities >= _SURE))
    tokens = np.hstack([candidates.old, candidates.new])
    is_paired = described.batch.lexicon["is_paired"][tokens].any(axis=1)
    may_be_partner = is_paired & np.isin(
        candidates.segments, candidates.segments[is_paired & is_likely]
    )
    rows = np.flatnonzero(is_likely | may_be_partner)
    return rows[np.argsort(-gains[rows], kind="stable")]


def _spelled(padded_ids: Ints, batch: Batch) -> str:
    return batch.lexicon.spell([token for token in padded_ids.tolist() if token])


def _reach(candidates: Candidates, index: int, batch: Batch) -> tuple[tuple[int, int], ...]:
    """Return the characters between a candidate's neighbours, and between those of a move's landing."""
    spans = [(candidates.firsts[index], candidates.stops[index])]
    target = candidates.targets[index]
    if target != NOWHERE:
        spans.append((target, target))
    return tuple(
        (int(batch.text.ends[first - 1]), int(batch.text.firsts[stop])) for first, stop in spans
    )
