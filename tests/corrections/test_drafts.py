"""Which proposed changes are made, and which never are."""

from dataclasses import replace

import numpy as np
import pytest

from mttune.corrections.constraints import Constraint, Constraints, parse_constraint
from mttune.corrections.draft import CorrectionSettings, Draft
from mttune.corrections.memory import Memory, splices_between
from mttune.corrections.model import draft_from_proposals
from mttune.corrections.records import PostEdit, TextChange
from mttune.corrections.safeguard import RewriteEvidence, Safeguard
from mttune.corrections.text_models import TextModels, TokenisedPostEdits
from mttune.errors import InputError
from mttune.support.splices import Splice, apply_splices
from tests.corrections.test_tokens_and_rewrites import candidates_taught

USUAL = CorrectionSettings(1, 0.1, True, 0.3)


def change(text, old, new, gain=1.0, start=0):
    first = text.index(old, start)
    return TextChange(
        "rewrite",
        old,
        new,
        (Splice(first, first + len(old), new),),
        padded_spans=((first - 1, first + len(old) + 1),),
        gain=gain,
    )


def chosen(text, *changes, constraints=None):
    draft = Draft(text, "", constraints or Constraints())
    draft.make_best_changes([change(draft.text, *each) for each in changes], USUAL)
    return draft.text


def test_the_best_changes_that_do_not_touch_are_made():
    assert (
        chosen("aa bb cc dd", ("bb", "B", 3), ("aa", "A", 2), ("dd", "D", 1), ("cc", "C", 0.05))
        == "aa B cc D"
    )


def test_only_the_best_of_very_many_changes_are_weighed(monkeypatch, caplog):
    monkeypatch.setattr("mttune.corrections.draft.MAX_CHANGES", 2)
    assert chosen("aa x bb x cc", ("cc", "C", 3), ("aa", "A", 2), ("bb", "B", 1)) == "A x bb x C"
    assert "over 2 candidate edits" in caplog.text


def test_a_quote_is_changed_with_its_partner_or_not_at_all():
    text = 'Er sagt "ja gut" dazu'
    assert chosen(text, ('"', "„", 1.0), ('"', "“", -0.2, 10)) == "Er sagt „ja gut“ dazu"
    assert chosen(text, ('"', "„", 1.0)) == text
    assert chosen(text, ('"', "„", 0.3), ('"', "“", -0.4, 10)) == text
    assert chosen("a b c", ("", "(", 1.0, 2), ("", ")", -0.1, 5)) == "a b c"


def test_a_changed_quote_is_shown_with_its_partner_but_with_no_other_change():
    text = 'Vor langer Zeit sagte er "ja gut" zu ihr, und ging dann fort'
    draft = Draft(text, "", Constraints())
    draft.make_best_changes(
        [change(text, '"', "„"), change(text, '"', "“", 1.0, 27), change(text, "sagte", "rief")],
        USUAL,
    )
    assert draft.excerpt_around(draft.changes[0], 15) == (
        '…Zeit sagte er "ja gut" zu…',
        "…Zeit sagte er „ja gut“ zu…",
    )


def test_half_of_a_move_is_not_made_when_the_move_is_put_off():
    text = "go the box now"
    move = TextChange(
        "move",
        "go",
        "go",
        (Splice(0, 3, ""), Splice(14, 14, " go")),
        gain=2,
        padded_spans=((0, 3), (14, 14)),
    )
    addition = TextChange(
        "rewrite", "", "go", move.splices[1:], gain=1, padded_spans=move.padded_spans[1:]
    )
    draft = Draft(text, "", Constraints())
    draft.make_best_changes([change(text, "the", "a", 3), move, addition], USUAL)
    assert draft.text == "go a box now"


def test_marks_that_trade_places_are_not_doubled_by_a_likelier_half():
    text = "auf „Datei,“ oder"
    comma = TextChange(
        "rewrite",
        "",
        ",",
        (Splice(12, 12, ","),),
        padded_spans=((12, 13),),
        gain=0.9,
        probability=0.9,
    )
    whole = TextChange(
        "rewrite",
        ",“",
        "“,",
        (Splice(10, 12, "“,"),),
        padded_spans=((10, 13),),
        gain=0.5,
        probability=0.6,
    )
    draft = Draft(text, "", Constraints())
    draft.make_best_changes([comma, whole], USUAL)
    assert draft.text == "auf „Datei“, oder"


def test_a_change_after_a_forced_term_is_kept_as_a_splice_of_the_original():
    draft = Draft("aa bb cc", "", Constraints(forced=(Constraint("aa", "longer"),)))
    draft.make_best_changes(
        [change(draft.text, "ng", "NG", 2), change(draft.text, "cc", "C")], USUAL
    )
    assert draft.text == apply_splices("aa bb cc", draft.splices) == "longer bb C"


@pytest.mark.parametrize(
    ("text", "old", "new"),
    [
        ("1,5 m", ",", ""),
        ("um -3 Grad", "-", ""),
        ("a % s", " s", "s"),
        ("see www.a.example now", " now", ". Now"),
        ("a", "a", ""),
    ],
)
def test_no_change_alters_a_number_a_placeholder_or_a_url_or_empties_the_segment(text, old, new):
    assert chosen(text, (old, new)) == text


@pytest.mark.parametrize(
    ("order", "wanted"),
    [
        ("Schablone -> Vorlage", "die Schablone ist, hier"),
        ("Schablone", "die Schablone ist, hier"),
        ("-> ,", "eine Vorlage ist hier"),
        ("Schablone -> Muster", "eine Vorlage ist, hier"),
    ],
)
def test_a_forbidden_rewrite_is_not_made_even_inside_a_longer_one(order, wanted):
    constraints = Constraints(forbidden=(parse_constraint(order, "forbid"),))
    assert (
        chosen(
            "die Schablone ist hier",
            ("die Schablone", "eine Vorlage"),
            (" hier", ", hier"),
            constraints=constraints,
        )
        == wanted
    )


def test_forced_terms_are_whole_words_and_are_not_undone():
    constraints = Constraints(
        forced=(
            Constraint("App", "Anwendung"),
            Constraint("Konto", "Konto Plus"),
            Constraint("档案", "文件"),
            Constraint("bitte", ""),
        )
    )
    text = "Die App, Apple, <App>, Konto Plus, Konto, 旧档案 bitte."
    assert (
        chosen(text, ("Anwendung", "Software"), constraints=constraints)
        == "Die Anwendung, Apple, <App>, Konto Plus, Konto Plus, 旧文件."
    )


def test_a_glossary_term_is_forced_only_where_the_source_has_it():
    constraints = Constraints(forced=(Constraint("Bank", "Ufer", "shore"),))
    assert [
        Draft("die Bank", source, constraints).text for source in ("the Shore", "the bank")
    ] == [
        "die Ufer",
        "die Bank",
    ]


@pytest.mark.parametrize(
    ("text", "flag"),
    [("a", "force"), ("-> a", "force"), ("a -> b -> c", "forbid"), ("->", "forbid")],
)
def test_a_malformed_constraint_is_explained(text, flag):
    with pytest.raises(InputError, match="write it as 'old -> new'"):
        parse_constraint(text, flag)


def allowed(old, new, own="", *, made=50, tried=50, support=0.0, has_source=True):
    candidates, text, lexicon = candidates_taught(old, new, old)
    learned = [
        PostEdit("Obama uses Photoshop", old, new),
        PostEdit("x", "der die es", "der die es"),
    ]
    models = TextModels.build(TokenisedPostEdits.from_post_edits(learned, lexicon), lexicon)
    batch = models.make_batch(text, lexicon.tokenise([(own or "y") * has_source])[0], lexicon)
    evidence = RewriteEvidence(
        *(np.full(len(candidates), value) for value in (tried, made, support > 0, has_source))
    )
    return Safeguard(models, lexicon).allows(candidates, batch, evidence).all()


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("es", "es nicht"),
        ("kein", "ein"),
        ("can", "can't"),
        ("möglich", "unmöglich"),
        ("能", "不能"),
    ],
)
def test_a_negation_needs_strong_evidence(old, new):
    assert not allowed(old, new, new, made=4, tried=4)
    assert not allowed(old, new, new, made=30, tried=50)
    assert allowed(old, new, new, made=45, tried=50)


def test_a_name_or_number_needs_a_reason_in_its_own_segment():
    assert not allowed("er", "Obama", "he said", support=1.0)
    assert allowed("er", "Obama", "Obama said")
    assert not allowed("er", "Merkel", has_source=False)
    assert not allowed("einige", "drei", "some", support=1.0)
    assert not allowed("两", "三", "三", support=1.0)
    assert allowed("Dostoievski", "Dostoevsky")
    assert allowed("Schablone", "Vorlage", support=0.6)
    assert not allowed("Schablone", "Vorlage", support=0.0)


def test_memory_gives_the_commonest_post_edit_with_the_same_numbers():
    memory = Memory(
        [PostEdit("s", "r 1", edit) for edit in ("a 1", "b 1", "b 1", "c 1", "d 2", "d 2", "d 2")]
    )
    [match] = memory.recall(PostEdit(" s", "r 1"))
    assert (match.new, match.times_made, match.opportunities) == ("b 1", 2, 7)
    assert memory.recall(PostEdit("t", "r 1")) == memory.recall(PostEdit("s", "other 1")) == []


def test_an_exact_match_is_trusted_as_far_as_earlier_ones_were_repeated():
    def chance(second):
        pairs = [
            PostEdit(f"s{'x' * n}", "raw", edit) for n in range(10) for edit in ("one", second)
        ]
        return (
            Memory([*pairs, PostEdit("t", "raw", "one")])
            .recall(PostEdit("t", "raw"))[0]
            .probability
        )

    assert chance("one") > 0.95 and chance("other") < 0.2


def test_a_recalled_post_edit_keeps_the_space_around_the_output():
    assert (
        apply_splices(
            "  ein altes Wort\t", splices_between("  ein altes Wort\t", "ein neues Wort.")
        )
        == "  ein neues Wort.\t"
    )


@pytest.mark.parametrize(
    ("text", "linked", "others", "wanted"),
    [
        ("wenn Sie es haben", [("Sie", "du")], [], "wenn Sie es haben"),
        ("wenn Sie es haben", [("Sie", "du")], [("haben", "hast")], "wenn du es hast"),
        (
            "wenn Sie eine Wurzel haben",
            [("Sie", "du")],
            [("Wurzel", "Nullstelle")],
            "wenn Sie eine Nullstelle haben",
        ),
        ("ein Mann der geht ruft", [(" der", ", der")], [], "ein Mann der geht ruft"),
    ],
)
def test_a_linked_change_comes_with_its_companion_or_not_at_all(text, linked, others, wanted):
    draft, changes = (
        Draft(text, "", Constraints()),
        [replace(change(text, *each), needs_companion=True) for each in linked],
    )
    draft.make_best_changes(changes + [change(text, *each) for each in others], USUAL)
    assert draft.text == wanted


def test_both_commas_of_a_pair_are_added_or_neither():
    text = "ein Mann der geht ruft"
    commas = [
        TextChange(
            "rewrite",
            "",
            ",",
            (Splice(at, at, ","),),
            padded_spans=((at, at + 1),),
            gain=1,
            needs_companion=True,
        )
        for at in (8, 17)
    ]
    assert [
        draft_from_proposals(PostEdit("", text), each, USUAL, Constraints()).text
        for each in (commas, commas[:1])
    ] == [
        "ein Mann, der geht, ruft",
        text,
    ]


def test_a_small_word_needs_better_odds_than_a_term():
    likely = replace(change("a b", "a", "c"), probability=0.45)
    assert USUAL.wants(likely) and not USUAL.wants(replace(likely, is_grammar=True))
    assert not CorrectionSettings(1, 0.1, True, 0.5).wants(
        likely
    ) and not CorrectionSettings().wants(replace(likely, is_sure=True))


@pytest.mark.parametrize(
    ("made", "new", "is_wanted"), [(1, "der Ort", False), (3, "der Ort", True), (1, "Ort", True)]
)
def test_added_words_that_were_seldom_made_need_better_odds(made, new, is_wanted):
    assert (
        USUAL.wants(replace(change("ein Platz", "Platz", new), probability=0.5, times_made=made))
        == is_wanted
    )


def test_in_a_replay_changes_are_made_around_forced_terms():
    text, forced = "die App hat ein Backup", Constraints(forced=(Constraint("App", "Anwendung"),))
    changes = [change(text, "App", "Software"), change(text, "Backup", "Abbild")]
    assert (
        draft_from_proposals(PostEdit("", text), changes, USUAL, forced).text
        == "die Anwendung hat ein Abbild"
    )


def test_an_exact_match_has_its_no_break_spaces():
    [match] = Memory([PostEdit("Go?", "Aller ?", "Aller\u202f?")]).recall(
        PostEdit("Go?", "Aller ?")
    )
    assert (match.new, len(match.splices)) == ("Aller\u202f?", 1)


def test_an_exact_match_that_was_often_left_standing_yields_to_one_that_is_typed():
    standing = [PostEdit("s", "raw", "first", doc=f"doc {n}", served="first") for n in range(9)]
    memory = Memory(
        [PostEdit("s", "raw", "first"), *standing, PostEdit("s", "raw", "second", served="first")]
    )
    assert memory.recall(PostEdit("s", "raw"))[0].new == "second"


def test_a_term_is_changed_everywhere_in_a_segment_or_nowhere():
    segment, settings = PostEdit("", "Bild oder Bild"), CorrectionSettings(1, 0.2, True, 0.3)
    likely, unlikely = (
        TextChange(
            "rewrite",
            "Bild",
            "Foto",
            (Splice(at, at + 4, "Foto"),),
            padded_spans=((at, at + 4),),
            gain=gain,
            probability=chance,
        )
        for at, gain, chance in [(0, 0.5, 0.7), (10, 0.1, 0.2)]
    )
    assert (
        draft_from_proposals(segment, [likely, unlikely], settings, Constraints()).text
        == "Foto oder Foto"
    )
    assert draft_from_proposals(segment, [likely], settings, Constraints()).text == "Bild oder Bild"
