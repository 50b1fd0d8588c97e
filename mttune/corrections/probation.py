"""Teaching a model post-edits as they are fed back, and testing on them the corrections that it withholds."""

from collections.abc import Sequence

from mttune.corpus.testset import Corpus
from mttune.corpus.text import normalised
from mttune.corrections.draft import Draft
from mttune.corrections.model import Model, drafted
from mttune.corrections.policy import LIVE, Policy
from mttune.corrections.records import MEMORY, PostEdit
from mttune.metrics.edit_cost import EditCost


def teach(model: Model, post_edits: Sequence[PostEdit], lang: str | None, rebuilds: bool) -> Policy:
    """Teach the model's learner, and return the policy that these post-edits leave it with.

    On probation, each segment is first corrected as the live setting would have done before its
    post-edit came. Repeated and revised segments are no evidence about new text.
    """
    policy = model.policy
    proposals = model.learner.learn(post_edits, replay=policy.is_on_probation, rebuilds=rebuilds)
    if not policy.is_on_probation:
        return policy

    gains = []
    for post_edit, changes in zip(post_edits, proposals, strict=True):
        if post_edit.replaces is not None or any(change.kind == MEMORY for change in changes):
            continue
        withheld = Draft(post_edit.output, post_edit.source, model.constraints).text
        corrected = drafted(post_edit, changes, LIVE, model.constraints).text
        if corrected != withheld:
            cost_before = _edit_cost(withheld, post_edit.post_edit, lang)
            cost_after = _edit_cost(corrected, post_edit.post_edit, lang)
            gains.append(cost_before - cost_after)
    return policy.with_evidence(gains)


def _edit_cost(text: str, reference: str, lang: str | None) -> float:
    # One segment at a time, so that the tokeniser does not depend on how post-edits are batched.
    corpus = Corpus([(reference,)], lang=lang)
    metric = EditCost().prepare(corpus)
    return float(metric.segment_scores(metric.measure(corpus, [normalised(text)]))[0])
