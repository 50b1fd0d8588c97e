"""Which proposed changes are made, and which never are."""

import pytest

from mttune.corrections.draft import Draft
from mttune.corrections.examples import Examples
from mttune.corrections.memory import Memory, splices_between
from mttune.corrections.orders import Order, Orders, parse_order
from mttune.corrections.proposals import Change
from mttune.corrections.rewriting.rewrites import Rewrite
from mttune.corrections.safety import Case, Safeguard
from mttune.errors import InputError
from mttune.support.splices import Splice, spliced


def change(text, old, new, gain=1.0, start=0):
    first = text.index(old, start)
    return Change(
        "rewrite", old, new, (Splice(first, first + len(old), new),), gain, reach=((first - 1, first + len(old) + 1),)
    )


def chosen(text, *changes, orders=None):
    draft = Draft(text, "", orders or Orders())
    draft.choose([change(draft.text, *each) for each in changes], 0.1)
    return draft.text


def test_the_best_changes_that_do_not_touch_are_made():
    assert chosen("aa bb cc dd", ("bb", "B", 3), ("aa", "A", 2), ("dd", "D", 1), ("cc", "C", 0.05)) == "aa B cc D"


def test_a_quote_is_changed_with_its_partner_or_not_at_all():
    text = 'Er sagt "ja gut" dazu'
    assert chosen(text, ('"', "„", 1.0), ('"', "“", -0.2, 10)) == "Er sagt „ja gut“ dazu"
    assert chosen(text, ('"', "„", 1.0)) == text
    assert chosen(text, ('"', "„", 0.3), ('"', "“", -0.4, 10)) == text
    assert chosen("a b c", ("", "(", 1.0, 2), ("", ")", -0.1, 5)) == "a b c"


def test_a_changed_quote_is_shown_with_its_partner_but_with_no_other_change():
    text = 'Vor langer Zeit sagte er "ja gut" zu ihr, und ging dann fort'
    draft = Draft(text, "", Orders())
    draft.choose([change(text, '"', "„"), change(text, '"', "“", 1.0, 27), change(text, "sagte", "rief")], 0.1)
    assert draft.around(draft.changes[0], 15) == ('…Zeit sagte er "ja gut" zu…', "…Zeit sagte er „ja gut“ zu…")


def test_half_of_a_move_is_not_made_when_the_move_is_put_off():
    text = "go the box now"
    move = Change("move", "go", "go", (Splice(0, 3, ""), Splice(14, 14, " go")), 2, reach=((0, 3), (14, 14)))
    addition = Change("rewrite", "", "go", move.splices[1:], 1, reach=move.reach[1:])
    draft = Draft(text, "", Orders())
    draft.choose([change(text, "the", "a", 3), move, addition], 0.1)
    assert draft.text == "go a box now"


def test_a_second_pass_is_kept_as_splices_of_the_original():
    draft = Draft("aa bb cc", "", Orders())
    draft.choose([change(draft.text, "aa", "longer")], 0.1)
    draft.choose([change(draft.text, "ng", "NG", 2), change(draft.text, "cc", "C")], 0.1)
    assert draft.text == spliced("aa bb cc", draft.splices) == "longer bb C"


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
    orders = Orders(forbidden=(parse_order(order, "forbid"),))
    assert (
        chosen("die Schablone ist hier", ("die Schablone", "eine Vorlage"), (" hier", ", hier"), orders=orders)
        == wanted
    )


def test_forced_terms_are_whole_words_and_are_not_undone():
    orders = Orders(
        forced=(Order("App", "Anwendung"), Order("Konto", "Konto Plus"), Order("档案", "文件"), Order("bitte", ""))
    )
    text = "Die App, Apple, <App>, Konto Plus, Konto, 旧档案 bitte."
    assert (
        chosen(text, ("Anwendung", "Software"), orders=orders)
        == "Die Anwendung, Apple, <App>, Konto Plus, Konto Plus, 旧文件."
    )


def test_a_glossary_term_is_forced_only_where_the_source_has_it():
    orders = Orders(forced=(Order("Bank", "Ufer", "shore"),))
    assert [Draft("die Bank", source, orders).text for source in ("the Shore", "the bank")] == ["die Ufer", "die Bank"]


@pytest.mark.parametrize(
    ("text", "flag"), [("a", "force"), ("-> a", "force"), ("a -> b -> c", "forbid"), ("->", "forbid")]
)
def test_a_malformed_order_is_explained(text, flag):
    with pytest.raises(InputError, match="write it as 'old -> new'"):
        parse_order(text, flag)


def allowed(old, new, own="", *, made=50, tried=50, support=0.0, has_source=True):
    examples = Examples.of([old, "der die es"], [new, "der die es"], ["Obama uses Photoshop", "x"])
    rewrite = Rewrite(*(tuple(side.row(0).tolist()) for side in (examples.raw.text, examples.edited)))
    examples.lexicon.describe_new_tokens()
    case = Case(rewrite, own.lower(), has_source, False, tried, made, [[support] * 4] * 4)
    return Safeguard(examples).allows(case)


@pytest.mark.parametrize(
    ("old", "new"), [("es", "es nicht"), ("kein", "ein"), ("can", "can't"), ("möglich", "unmöglich"), ("能", "不能")]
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
    memory = Memory(Examples.of(["r 1"] * 4, ["a 1", "b 1", "b 1", "c 1"], ["s"] * 4))
    assert memory.recall("other 1", " s") == ("b 1", 2, 4)
    assert memory.recall("c 1", "s") == ("c 1", 1, 4)
    assert memory.recall("other 1", "s", without=1)[0] == "c 1"
    assert memory.recall("other 2", "s") is None
    assert memory.recall("r 1", "t") is None


def test_a_recalled_post_edit_keeps_the_space_around_the_output():
    assert (
        spliced("  ein altes Wort\t", splices_between("  ein altes Wort\t", "ein neues Wort.")) == "  ein neues Wort.\t"
    )
