"""What the learner may know and when, and the nonsense that it must not write."""

import pickle
import random
from dataclasses import replace

import pytest

from mttune.corrections.learner import Learner
from mttune.corrections.model import CorrectionModel
from mttune.corrections.policy import Policy
from mttune.corrections.records import PostEdit
from mttune.corrections.replay import replay


def stream(post_edits, count):
    return [
        PostEdit(*row, doc=f"doc {n // 12}", editor=f"editor {n // 50}")
        for n, row in enumerate(post_edits[:count])
    ]


def unlabelled(proposals):
    return [[replace(change, was_made=None) for change in changes] for changes in proposals]


def test_later_post_edits_cannot_change_an_earlier_result(post_edits):
    rows = stream(post_edits, 130)
    spoiled = rows[:85] + [
        replace(each, post_edit=f"Neu {each.output.upper()}") for each in rows[85:]
    ]
    one, other = replay(Learner(), rows), replay(Learner(), spoiled)
    assert (
        unlabelled(one.by_segment[:86]) == unlabelled(other.by_segment[:86])
        and sum(map(len, one.by_segment[:86])) > 50
    )
    assert unlabelled(one.by_segment[90:]) != unlabelled(other.by_segment[90:])
    next_job = min(first for first in one.job_starts if first > 85)
    assert (
        unlabelled(one.by_job.values())[:next_job] == unlabelled(other.by_job.values())[:next_job]
    )


def test_a_replay_is_what_happens_one_segment_at_a_time_and_proposing_changes_nothing(post_edits):
    rows, learner, proposed = stream(post_edits, 110), Learner(), []
    for number, each in enumerate(rows):
        learner.propose(
            [
                PostEdit(
                    f"unseen{'x' * number}", f"Sie wollen Neues{'y' * number} sehen", doc="other"
                )
            ]
        )
        proposed += learner.propose([replace(each, post_edit="")])
        learner.learn([each])
    assert unlabelled(proposed) == unlabelled(Learner().learn(rows, replay=True))


def test_a_rebuild_can_be_done_in_another_process(post_edits):
    rows = stream(post_edits, 130)
    learner, other = Learner(), Learner()
    learner.learn(rows[:100])
    other.learn(rows[:100])
    job = pickle.loads(pickle.dumps(learner.make_rebuild_task(in_background=True)))
    sent_back = pickle.dumps(job())
    assert b"itertools" not in sent_back  # Python 3.14 cannot pickle its objects
    learner.rebuild_result = pickle.loads(sent_back)
    other.rebuild()
    assert any(other.propose(rows[100:]))
    assert learner.propose(rows[100:]) == other.propose(rows[100:])


def test_related_text_with_random_edits_teaches_nothing(post_edits):
    chance, words = (
        random.Random(0),
        sorted({word for row in post_edits for word in row.raw.split() if word.isalpha()}),
    )

    def edited(text):
        tokens, at = text.split(), chance.randrange(len(text.split()))
        tokens[at : at + chance.randrange(2)] = chance.sample(words, chance.randrange(2))
        return " ".join(tokens)

    learner = Learner()
    learner.learn([PostEdit(row.source, row.raw, edited(row.raw)) for row in post_edits[:200]])
    assert len(learner.rewrites.settled) + len(learner.rewrites.recent) > 20
    drafts = CorrectionModel(learner, Policy().with_feedback()).correct(
        [row.raw for row in post_edits[200:]], [row.source for row in post_edits[200:]]
    )
    assert [draft.changes for draft in drafts if draft.changes] == []


def test_probabilities_are_calibrated(post_edits):
    changes = [
        each for own in Learner().learn(stream(post_edits, 300), replay=True)[100:] for each in own
    ]
    assert len(changes) > 200
    assert sum(each.was_made for each in changes) == pytest.approx(
        sum(each.probability for each in changes), rel=0.1
    )


FILLER = [
    "ligne",
    "table",
    "page",
    "zone",
    "carte",
    "liste",
    "case",
    "date",
    "note",
    "voie",
    "règle",
    "marge",
]


def corrected(examples, source, raw, editor=""):
    """After some text that needed no edit, and then the examples."""
    learner = Learner()
    plain = [
        (f"see the {word[::-1]} of the text", *[f"voir la {word} du texte dans le modèle"] * 2)
        for word in FILLER
    ]
    learner.learn(
        [row if isinstance(row, PostEdit) else PostEdit(*row) for row in plain + examples]
    )
    return (
        CorrectionModel(learner, Policy().with_feedback())
        .correct([raw], [source], docs_and_editors=[("", editor)])[0]
        .text
    )


def habit(old, new, term="term", times=4):
    return [(f"{term} {word[::-1]}", f"{old} {word}", f"{new} {word}") for word in FILLER[:times]]


def test_one_example_is_enough_for_a_term_only_where_the_source_agrees():
    example = [
        ("the incomplete jobs", "les travaux incomplets sont ici", "les travaux inachevés sont ici")
    ]
    raw = "les travaux incomplets sont là"
    assert corrected(example, "the incomplete jobs there", raw) == "les travaux inachevés sont là"
    assert corrected(example, "partial tasks", raw) == raw


@pytest.mark.parametrize(
    ("old", "new", "fine", "spoiled"),
    [
        ("espace", "mémoire", "voir espace", "mémoire espace libre"),
        ("cette vue", "cette image", "et cette vue", "voir la vue"),
        ("voir Avis", "voir note", "et voir Avis", "Avis important"),
    ],
)
def test_a_habit_is_not_followed_into_nonsense(old, new, fine, spoiled):
    assert corrected(habit(old, new), "term here", fine).endswith(new.split()[-1])
    assert corrected(habit(old, new), "term here", spoiled) == spoiled


def test_a_comma_is_not_added_after_a_quote_that_has_one_before_it():
    examples = [
        (f"term {w[::-1]}", f"voir “{w}” puis partir", f"voir “{w}”, puis partir")
        for w in FILLER[:6]
    ]
    examples += [(f"other {w}", *[f"dire “{w},” et finir"] * 2) for w in FILLER[:2]]
    assert corrected(examples, "term here", "voir “tout” puis partir") == "voir “tout”, puis partir"
    assert (
        corrected(examples, "term here", "voir “tout,” puis partir") == "voir “tout,” puis partir"
    )


def test_a_word_does_not_move_next_to_its_twin():
    examples = [
        (f"term {w[::-1]}", f"voir ici la {w} du mois", f"voir la {w} du mois ici")
        for w in FILLER[:8]
    ]
    examples += [("other", *["il part mais reste ici"] * 2)]
    assert (
        corrected(examples, "term here", "voir ici la suite du mois") == "voir la suite du mois ici"
    )
    assert "ici ici" not in corrected(examples, "term here", "voir ici la suite du mois ici")


def test_a_noun_is_not_changed_without_the_article_that_it_needs():
    examples = habit("sans espace", "sans zone", times=1) + habit("un espace", "une zone", times=5)
    assert corrected(examples, "term here", "voici un espace") == "voici une zone"
    assert corrected(examples, "term here", "voici cet espace") == "voici cet espace"


def test_each_editor_keeps_their_own_habit():
    words = [one + other for one in FILLER[:4] for other in FILLER[4:]]
    examples = [
        PostEdit(f"view {word[::-1]}", f"une vue {word}", f"une {term} {word}", editor=editor)
        for word, (editor, term) in zip(words, [("a", "photo"), ("b", "vue")] * 16, strict=True)
    ]
    assert [corrected(examples, "view it", "une vue claire", editor=each) for each in "ab"] == [
        "une photo claire",
        "une vue claire",
    ]


def test_a_habit_that_the_editor_gives_up_is_dropped():
    given_up = [(f"term {word}", *[f"une vue de {word}"] * 2) for word in FILLER[:5]]
    assert (
        corrected(habit("une vue", "une photo", times=8) + given_up, "term here", "une vue nette")
        == "une vue nette"
    )
