"""Turning candidate edits and their probabilities into a ranked list of proposed text changes.

A *candidate edit* is one rewrite at one token position of raw output. Those that are worth making
and pass the filters become `TextChange`s, with character offsets. A change's *gain* is the typing
that it is expected to save, in words.

A *rewrite* is a learned rule that replaces some old tokens by new ones, or moves one. Each earlier
candidate of it was an *opportunity*, and it was *made* where the post-editor did exactly that.
`described` holds the candidates of a batch of segments, with their `features`: for each name in
`table`, a value for each candidate. A candidate's `triggers["born"]` is the number of the post-edit
that its rewrite was first learned from. `sources` records, by that number, the source that each
post-edit was learned with (`used`), and which had one that was `ignored`.
"""

from collections.abc import Iterator

import numpy as np

from mttune.corrections.batch import OutputBatch
from mttune.corrections.candidates import NO_TARGET, CandidateEdits
from mttune.corrections.features import table
from mttune.corrections.features.describe import DescribedCandidates
from mttune.corrections.features.table import Features
from mttune.corrections.filters import (
    MIN_PROBABILITY,
    find_cautions,
    makes_nonsense,
    source_agrees,
)
from mttune.corrections.outcomes import DELETION_COST, TYPING_COST
from mttune.corrections.records import MOVE, REWRITE, TextChange
from mttune.corrections.safeguard import RewriteEvidence, Safeguard
from mttune.corrections.sources import SourceHistory
from mttune.corrections.splicing import splices_of
from mttune.support.arrays import Bools, Floats, Ints

_SURE_PROBABILITY = 0.85  # from here on, a change is worth making however little it saves


def propose_changes(
    described: DescribedCandidates,
    probabilities: Floats,
    was_made: Bools,
    safeguard: Safeguard,
    sources: SourceHistory,
) -> Iterator[tuple[int, TextChange]]:
    """Yield (segment index, change) for each candidate worth proposing, by falling gain.

    `probabilities` and `was_made` have a value for each described candidate. `was_made` is only
    copied to the change, so that a replay of past post-edits can be scored. `safeguard` blocks
    changes that could alter a negation, a name or a number.
    """
    batch = described.batch
    gains = _expected_gains(described, probabilities)
    rows = _worthwhile_rows(described, probabilities, gains)
    if len(rows) == 0:
        return
    candidates = described.candidates.select(rows)
    features = {name: values[rows] for name, values in described.features.items()}

    evidence = _rewrite_evidence(candidates, features, sources)
    is_allowed = safeguard.allows(candidates, batch, evidence)
    is_allowed &= ~makes_nonsense(candidates, batch, features)
    is_allowed &= ~_rests_on_ignored_source(candidates, features, sources)
    # These do not drop a candidate. They mark it as needing a companion, which is a related change
    # nearby, or as a change of grammar, which needs higher odds.
    cautions = find_cautions(candidates, batch, features)

    # A splice replaces a range of characters. A move has two, and any other edit has one.
    all_splices = splices_of(candidates.select(is_allowed), batch.text, batch.lexicon)
    for index, splices in zip(np.flatnonzero(is_allowed).tolist(), all_splices, strict=True):
        row = rows[index]  # `index` is among the worthwhile candidates, and `row` among all
        is_sure = bool(probabilities[row] >= _SURE_PROBABILITY)
        change = TextChange(
            kind=MOVE if len(splices) > 1 else REWRITE,
            old=_as_text(candidates.old[index], batch),
            new=_as_text(candidates.new[index], batch),
            splices=splices,
            padded_spans=_padded_spans(candidates, index, batch),
            gain=float(gains[row]),
            probability=float(probabilities[row]),
            opportunities=int(evidence.opportunities[index]),
            times_made=int(evidence.times_made[index]),
            is_sure=is_sure,
            needs_companion=bool(cautions.needs_companion[index]) and not is_sure,
            is_grammar=bool(cautions.is_grammar[index]),
            was_made=bool(was_made[row]),
        )
        yield int(candidates.segments[index]), change


def _expected_gains(described: DescribedCandidates, probabilities: Floats) -> Floats:
    """Return each candidate's expected saving if it is right, less its expected cost if wrong.

    The unit is the cost of typing one word.
    """
    features = described.features
    # Undoing a wrong change means typing its old tokens over the new ones, or deleting the new
    # ones. The costs are keystrokes for one token.
    retyping_cost = TYPING_COST * features[table.OLD_LENGTH]
    deleting_cost = DELETION_COST * features[table.NEW_LENGTH]
    # Undoing a move also means deleting the token at its target.
    move_cost = np.where(described.candidates.is_move, DELETION_COST, 0)
    undoing_cost = np.maximum(retyping_cost, deleting_cost) + move_cost

    # KEYSTROKES is the cost of making the edit by hand.
    expected_saving = probabilities * features[table.KEYSTROKES]
    # A wrong change costs nothing if the post-editor would have changed those words anyway.
    # SHARE_OLD_KEPT is how often they kept the old words when they did not make the rewrite.
    expected_loss = (1 - probabilities) * features[table.SHARE_OLD_KEPT] * undoing_cost
    return np.asarray((expected_saving - expected_loss) / TYPING_COST)


def _worthwhile_rows(described: DescribedCandidates, probabilities: Floats, gains: Floats) -> Ints:
    """Return the rows of the candidates that are likely and useful, by falling gain.

    Where one of them changes a quote or a bracket, all such candidates of its segment are returned
    too, since one may be needed to change the partner. The partner is the other mark of the pair.
    `probabilities` and `gains` have a value for each described candidate, and the rows index those.
    """
    candidates = described.candidates
    is_useful = (gains > 0) | (probabilities >= _SURE_PROBABILITY)
    is_worthwhile = is_useful & (probabilities >= MIN_PROBABILITY)

    tokens = np.hstack([candidates.old, candidates.new])
    # `is_paired` says for each token id whether it is a quote or a bracket.
    has_paired_mark = described.batch.lexicon.is_paired[tokens].any(axis=1)
    segments_needing_partner = candidates.segments[has_paired_mark & is_worthwhile]
    may_be_partner = has_paired_mark & np.isin(candidates.segments, segments_needing_partner)

    rows = np.flatnonzero(is_worthwhile | may_be_partner)
    return rows[np.argsort(-gains[rows], kind="stable")]


def _rewrite_evidence(
    candidates: CandidateEdits, features: Features, sources: SourceHistory
) -> RewriteEvidence:
    """Return what the safeguard needs to know about each candidate's rewrite.

    The safeguard lets a change touch a negation or a possible name only on enough evidence.
    `source_agrees` says whether this segment's source resembles those where the rewrite was made.
    """
    times_made = features[table.TIMES_MADE]
    first_post_edits = candidates.triggers["born"].tolist()  # in which each rewrite was first made
    return RewriteEvidence(
        opportunities=np.maximum(features[table.OPPORTUNITIES], times_made),
        times_made=times_made,
        source_agrees=source_agrees(features),
        had_source=np.array([bool(sources.used[number]) for number in first_post_edits]),
    )


def _rests_on_ignored_source(
    candidates: CandidateEdits, features: Features, sources: SourceHistory
) -> Bools:
    """Return whether each rewrite has one example only, which was learned without its source.

    One example holds only for a source like its own, and that cannot be checked. The example had a
    source, but the learner ignores the first few sources that follow many post-edits without any.
    """
    first_post_edits = candidates.triggers["born"].tolist()
    was_ignored = np.array([number in sources.ignored for number in first_post_edits])
    return np.asarray(was_ignored & (features[table.TIMES_MADE] < 2))


def _as_text(padded_ids: Ints, batch: OutputBatch) -> str:
    """Return the text of one row of token ids, which is padded on the right with 0.

    The tokens are joined with their usual spacing, such as none before a comma.
    """
    return batch.lexicon.spell([token for token in padded_ids.tolist() if token])


def _padded_spans(
    candidates: CandidateEdits, index: int, batch: OutputBatch
) -> tuple[tuple[int, int], ...]:
    """Return the range of characters between the two neighbours of the candidate at `index`.

    A move has a second range, which is the space at its target. Each is (first, stop) in the
    segment's own text, and so includes the space on both sides. They are used to tell whether two
    changes are adjacent.
    """
    # Token positions. `char_starts` and `char_stops` give each position's character offsets.
    token_spans = [(candidates.firsts[index], candidates.stops[index])]
    target = candidates.move_targets[index]
    if target != NO_TARGET:
        token_spans.append((target, target))
    text = batch.text
    return tuple(
        (int(text.char_stops[first - 1]), int(text.char_starts[stop]))
        for first, stop in token_spans
    )
