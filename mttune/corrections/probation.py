"""Teaching a model new post-edits, and using them to test corrections that it is withholding.

The *live settings* say which changes to make when text is corrected a segment at a time. If the
model's policy withholds them, they are on *probation*: each new post-edit shows whether they would
have lowered the edit cost, and the policy turns them on once they clearly help (`policy.py`).
"""

from collections.abc import Sequence

from mttune.corpus.testset import Corpus
from mttune.corpus.text import normalised
from mttune.corrections.draft import Draft
from mttune.corrections.model import CorrectionModel, draft_from_proposals
from mttune.corrections.policy import LIVE_SETTINGS, Policy
from mttune.corrections.records import MEMORY, PostEdit
from mttune.metrics.edit_cost import EditCost


def learn_and_update_policy(
    model: CorrectionModel, post_edits: Sequence[PostEdit], lang: str | None, rebuilds: bool
) -> Policy:
    """Teach the model's learner the post-edits, and return the policy to use from now on.

    On probation, each segment is first corrected with the live settings, as it would have been
    before its post-edit came. `lang` is the target language, which picks edit cost's tokeniser.
    Without `rebuilds`, the learner leaves its periodic refits to the caller. The learner is changed
    in place, but the caller must store the policy that is returned.
    """
    policy = model.policy
    # With `replay`, this returns the changes that would have been proposed for each segment.
    proposals = model.learner.learn(post_edits, replay=policy.is_on_probation, rebuilds=rebuilds)
    if not policy.is_on_probation:
        return policy

    gains = []
    for post_edit, changes in zip(post_edits, proposals, strict=True):
        # A revised or repeated segment says nothing about new text.
        is_revision = post_edit.replaces is not None
        # A change of kind MEMORY reuses an earlier post-edit of the very same segment.
        is_exact_match = any(change.kind == MEMORY for change in changes)
        if is_revision or is_exact_match:
            continue
        # Both texts have the user's forced terms.
        uncorrected = Draft(post_edit.output, post_edit.source, model.constraints).text
        corrected = draft_from_proposals(post_edit, changes, LIVE_SETTINGS, model.constraints).text
        if corrected != uncorrected:
            cost_before = _edit_cost(uncorrected, post_edit.post_edit, lang)
            cost_after = _edit_cost(corrected, post_edit.post_edit, lang)
            gains.append(cost_before - cost_after)
    return policy.with_evidence(gains)


def _edit_cost(text: str, reference: str, lang: str | None) -> float:
    """Return the keystrokes that turn one segment into its reference, per word of the reference.

    For some target languages (`lang`), such as Chinese, the unit is a character instead.
    """
    # A corpus of one segment, so that the tokeniser does not depend on how post-edits are batched.
    corpus = Corpus([(reference,)], lang=lang)
    metric = EditCost().prepare(corpus)
    statistics = metric.measure(corpus, [normalised(text)])
    return float(metric.segment_scores(statistics)[0])
