import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mttune.corrections.candidates import NO_TARGET, find_candidates
from mttune.corrections.paired_marks import count_unpaired_marks
from mttune.corrections.rewrites import extract_triggers
from mttune.corrections.scanner import is_unspaced
from mttune.corrections.splicing import splices_of
from mttune.corrections.tokens import MARGIN, Lexicon
from mttune.corrections.windows import windows_around
from mttune.support.splices import apply_splices

sentences = st.lists(st.sampled_from(["a", "b", "c", "d", "e", ",", "."]), max_size=8).map(" ".join)


def pieces(text):
    [found] = Lexicon().tokenise([text])
    return [text[a:b] for a, b in zip(found.char_starts, found.char_stops, strict=True)][
        MARGIN:-MARGIN
    ]


def candidates_taught(raw, edited, other):
    lexicon = Lexicon()
    outputs, _, post_edits = lexicon.tokenise([raw], [""], [edited])
    triggers, [text] = (
        np.sort(extract_triggers(outputs, post_edits, lexicon), order="pattern"),
        lexicon.tokenise([other]),
    )
    return find_candidates(text, triggers), text, lexicon


def results(raw, edited, other):
    """What each rewrite that one post-edit teaches makes of another text."""
    return {
        apply_splices(other, each) for each in splices_of(*candidates_taught(raw, edited, other))
    }


@given(st.text(), st.sampled_from(["", "文字"]))
def test_tokens_cover_everything_but_space(text, unspaced):
    assert "".join("".join(pieces(text + unspaced)).split()) == "".join((text + unspaced).split())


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


def test_only_unsegmented_text_is_cut_by_the_dictionary():
    assert is_unspaced("他们在宫殿的台球台上决斗。")
    assert not is_unspaced("他们 在 宫殿 的 台球 台上 决斗 。") and not is_unspaced("plain words")
    assert pieces("用iPhone打开") == ["用", "iPhone", "打开"]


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
        ("a red car", "a blue car", "a <b>red</b> or %s car", "a <b>blue</b> or %s car"),
        ("a red car", "a blue car", "a %s red %s car", "a %s blue %s car"),
        ("a red car", "a car", "a <b>red car</b>", "a <b>car</b>"),
        ("a red car", "a car", "<b>a red</b> car", "<b>a</b> car"),
    ],
)
def test_a_rewrite_spaces_itself_as_the_post_editor_did(raw, edited, other, wanted):
    assert wanted in results(raw, edited, other)


def test_numbers_and_placeholders_are_never_part_of_a_rewrite():
    assert results("Seite 3 von %s hier", "Seite 4 von {0} hier", "Seite 3 von %s hier") == set()


@given(sentences, sentences)
def test_windows_and_splices_agree_with_rewriting_a_list_of_tokens(raw, edited):
    candidates, text, lexicon = candidates_taught(raw, edited, raw)
    windows = windows_around(candidates, text)
    for row, splices in enumerate(splices_of(candidates, text, lexicon)):
        slots = [[token] for token in text.ids.tolist()]
        slots[candidates.firsts[row] : candidates.stops[row]] = [
            [] for _ in range(candidates.stops[row] - candidates.firsts[row])
        ]
        target = (
            candidates.firsts[row]
            if candidates.move_targets[row] == NO_TARGET
            else candidates.move_targets[row]
        )
        slots[target] = [*filter(None, candidates.new[row].tolist()), *slots[target]]
        wanted = [token for slot in slots for token in slot]
        assert apply_splices(raw, splices).split() == [
            lexicon.tokens[token].text for token in wanted[MARGIN:-MARGIN]
        ]
        before, after = (" ".join(map(str, each.row(row))) for each in windows)
        assert before in " ".join(map(str, text.ids)) and after in " ".join(map(str, wanted))
        assert len(windows.after.row(row)) - len(windows.before.row(row)) == len(wanted) - len(
            text.ids
        )


def test_only_whole_edits_are_taught():
    assert results(
        "see the red box here", "see one blue crate here", "the cat, a red car, the red box"
    ) == {"the cat, a red car, one blue crate"}


def test_what_is_done_to_a_word_is_done_where_it_opens_a_sentence():
    assert results("y puedes ir", "y podés ir", "Puedes ver") == {"Podés ver"}


def test_token_numbers_do_not_depend_on_how_many_segments_come_at_once():
    rows, together, apart = [("a b", "c", "d"), ("e", "f A", "g")], Lexicon(), Lexicon()
    together.tokenise(*zip(*rows, strict=True))
    for row in rows:
        with apart.temporary_tokens():
            apart.tokenise(["never learned"])
        apart.tokenise(*([text] for text in row))
    assert list(apart.ids_by_key) == list(together.ids_by_key) and apart.tokens == together.tokens


@pytest.mark.parametrize(
    ("text", "count"), [("(a) „b“", 0), ('„a"', 2), (") a (", 2), ("( a ） （ b )", 2), ("((a)", 1)]
)
def test_unpaired_quotes_and_brackets_are_counted(text, count):
    assert count_unpaired_marks(text) == count
