import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mttune.corrections.examples import Examples
from mttune.corrections.features.windows import windows_at
from mttune.corrections.rewriting.paired_marks import unpaired
from mttune.corrections.rewriting.places import NOWHERE, find_places
from mttune.corrections.rewriting.splices import splices_of
from mttune.corrections.rewriting.tokens import MARGIN, Lexicon, is_unspaced
from mttune.corrections.training.trigger_counts import TriggerCounts
from mttune.support.splices import spliced

sentences = st.lists(st.sampled_from(["a", "b", "c", "d", "e", ",", "."]), max_size=8).map(" ".join)


def pieces(text, split_characters=False):
    found = Lexicon(split_characters, False).tokenise([text])
    return [text[a:b] for a, b in zip(found.firsts, found.ends, strict=True)][MARGIN:-MARGIN]


def results(raw, edited, other):
    """What each rewrite that one post-edit teaches makes of another text."""
    examples = Examples.of([raw], [edited], None)
    counts, text = TriggerCounts(examples), examples.lexicon.tokenise([other])
    places = find_places(text, counts.triggers, counts.rewrites)
    return {spliced(other, each) for each in splices_of(places, text, counts.rewrites, examples.lexicon)}


@given(st.text(), st.booleans())
def test_tokens_cover_everything_but_space(text, split_characters):
    assert "".join("".join(pieces(text, split_characters)).split()) == "".join(text.split())


@pytest.mark.parametrize(
    "whole",
    [
        "%s",
        "%1$d",
        "%(name)s",
        "{0}",
        "{{user}}",
        "${HOME}",
        '<a href="x y">',
        "</b>",
        "https://a.example/b?c=1",
        "me@a.example",
    ],
)
def test_placeholders_tags_and_addresses_are_one_token(whole):
    assert pieces(f"See ({whole}), now.") == ["See", "(", whole, ")", ",", "now", "."]


def test_only_unsegmented_text_is_cut_into_characters():
    assert is_unspaced(["他们在宫殿的台球台上决斗。"])
    assert not is_unspaced(["他们 在 宫殿 的 台球 台上 决斗 。", "plain words"])
    assert pieces("用iPhone打开", split_characters=True) == ["用", "iPhone", "打", "开"]


@pytest.mark.parametrize(
    ("raw", "edited", "other", "wanted"),
    [
        ("Klick um zu gehen", "Klick, um zu gehen", "Warte  hier um drei", "Warte  hier, um drei"),
        ("a , b", "a b", "x , y\t", "x y\t"),
        ("Hallo, Welt", "Hallo Welt", "Ja, gut", "Ja gut"),
        ('Er sagt "ja" nun', "Er sagt „ja“ nun", ' Ein "Wort" hier', ' Ein „Wort" hier'),
        ("Bonjour!", "Bonjour\u00a0!", "Salut!", "Salut\u00a0!"),
        ("他打开文件,然后关闭了它", "他打开文件，然后关闭了它", "你好,世界", "你好，世界"),
        ("他打开了那个旧的档案", "他打开了那个旧的文件", "新档案很大", "新文件很大"),
        (
            "Sie können öffnen die Datei.",
            "Sie können die Datei öffnen.",
            "Wir öffnen es heute.",
            "Wir es heute öffnen.",
        ),
        ("So geht es", "geht es", "So ist das", "ist das"),
        ("das Café hier", "das Lokal hier", "e\u0301in Cafe\u0301", "e\u0301in Lokal"),
    ],
)
def test_a_rewrite_spaces_itself_as_the_post_editor_did(raw, edited, other, wanted):
    assert wanted in results(raw, edited, other)


def test_numbers_and_placeholders_are_never_part_of_a_rewrite():
    assert results("Seite 3 von %s hier", "Seite 4 von {0} hier", "Seite 3 von %s hier") == set()


@given(sentences, sentences)
def test_windows_and_splices_agree_with_rewriting_a_list_of_tokens(raw, edited):
    examples = Examples.of([raw], [edited], None)
    counts, text, lexicon = TriggerCounts(examples), examples.raw.text, examples.lexicon
    places = find_places(text, counts.triggers, counts.rewrites)
    windows = windows_at(places, text, counts.rewrites)
    for row, splices in enumerate(splices_of(places, text, counts.rewrites, lexicon)):
        slots = [[token] for token in text.ids.tolist()]
        slots[places.firsts[row] : places.stops[row]] = [[] for _ in range(places.stops[row] - places.firsts[row])]
        target = places.firsts[row] if places.targets[row] == NOWHERE else places.targets[row]
        slots[target] = [*counts.rewrites[places.rewrites[row]].new, *slots[target]]
        wanted = [token for slot in slots for token in slot]
        assert spliced(raw, splices).split() == [lexicon.tokens[token].text for token in wanted[MARGIN:-MARGIN]]
        before, after = (" ".join(map(str, each.row(row))) for each in windows)
        assert before in " ".join(map(str, text.ids)) and after in " ".join(map(str, wanted))
        assert len(windows.after.row(row)) - len(windows.before.row(row)) == len(wanted) - len(text.ids)


def test_a_rewrite_is_weighed_only_if_a_known_segment_made_it():
    counts = TriggerCounts(Examples.of(["a b", "a c"], ["a x", "a y"], None))
    assert counts.worth_weighing(np.array([True, True])).sum() == 2
    assert counts.worth_weighing(np.array([True, False])).sum() == 1


@pytest.mark.parametrize(
    ("text", "count"), [("(a) „b“", 0), ('„a"', 2), (") a (", 2), ("( a ） （ b )", 2), ("((a)", 1)]
)
def test_unpaired_marks(text, count):
    assert unpaired(text) == count
