"""Only prose changes, however reckless the model. The sample text is model-written."""

import random
import re
import shutil
from dataclasses import replace
from pathlib import Path

import pytest

import mttune
from mttune.corrections import draft as drafts
from mttune.corrections.constraints import Constraint, Constraints
from mttune.corrections.draft import CorrectionSettings, Draft
from mttune.corrections.learner import Learner
from mttune.corrections.memory import Memory, splices_between
from mttune.corrections.model import CorrectionModel, draft_from_proposals
from mttune.corrections.policy import LIVE_SETTINGS, Policy
from mttune.corrections.records import MEMORY, MOVE, REWRITE, PostEdit, TextChange
from mttune.support.splices import Splice, apply_splices

ANYTHING = CorrectionSettings(1, 0.0, True, 0.0)
WORDS = ["user", "other", "one", "Liste", "Datei", "文件", "größer"]
MARKS = [*" ,.:;!?'\"()[]{}<>*_`#%&$@|\\/-+=~，（）„“–\u00a0\n", ""]


def rewrite(*splices, kind=REWRITE):
    return TextChange(
        kind,
        "",
        "",
        tuple(sorted(splices)),
        padded_spans=tuple(each[:2] for each in splices),
        gain=1.0,
    )


def learned(text, edited, source=""):
    """What is left of the changes from one text to the other, when they are proposed together."""
    draft = Draft(text, source, Constraints())
    draft.make_best_changes([rewrite(*splices_between(text, edited))], ANYTHING)
    return draft.text


def forced(text, source, *terms):
    return Draft(text, source, Constraints(forced=tuple(Constraint(*term) for term in terms))).text


# Code stands between ⟦ and ⟧, and is copied from the source. Each `Liste` is prose.
SYNTAXES = {
    "printf": "Liste ⟦%s⟧ und ⟦%1$d⟧, ⟦%-5.2f⟧ oder ⟦%hu⟧ zu ⟦%d%%⟧ ⟦\\%c⟧ Liste",
    "Python": "Liste ⟦%(user)r⟧ und ⟦{user!r:>10}⟧ Liste",
    "Qt": "Liste ⟦%n⟧ von ⟦%L1⟧ und ⟦&user⟧ ⟦&&⟧ Liste",
    "access keys": "Liste ⟦_user⟧ und ⟦us_er⟧ oder ⟦~user⟧ Liste",
    "Chinese access key": "Liste 文件⟦(&F)⟧",
    "Apple": "Liste ⟦%#@user@⟧ und ⟦%@⟧ von ⟦%1$@⟧ Liste",
    "Android": (
        'Liste ⟦<xliff:g id="user">user %s</xliff:g>⟧'
        ' und ⟦\\"⟧Liste⟦\\"⟧ ⟦@string/user⟧ ⟦\\n⟧ Liste'
    ),
    ".NET": "Liste ⟦{0:N2}⟧ und ⟦{user,-10}⟧ Liste",
    "Ruby": "Liste ⟦%{user}⟧ und ⟦#{user.name}⟧ oder ⟦%<user>s⟧, ⟦<%= user %>⟧ Liste",
    "Laravel": "⟦{0}⟧ Liste ⟦:user⟧ da⟦|[2,*]⟧ Liste ⟦:count⟧ mal",
    "i18next": 'Liste ⟦$t(user, {"a": "{{b}}"})⟧ und ⟦{{- user}}⟧ ⟦<1>⟧Liste⟦</1>⟧',
    "Jinja": (
        '⟦{% if user == "a" %}⟧Liste ⟦{{ user | default({"a": 1}) }}⟧⟦{% endif %}⟧'
        " ⟦{# user #}⟧ Liste"
    ),
    "Handlebars": "⟦{{#each user}}⟧Liste ⟦{{{user}}}⟧⟦{{/each}}⟧",
    "Go": 'Liste ⟦{{ printf "%d" .User }}⟧ und ⟦%[1]v⟧ oder ⟦%+v⟧ Liste',
    "Template Toolkit": "Liste ⟦[% user.name %]⟧ und ⟦[[user]]⟧ Liste",
    "merge fields": (
        "Liste ⟦*|user|*⟧ und ⟦[user]⟧, ⟦%user%⟧ oder ⟦$user$⟧"
        " ⟦##user##⟧ ⟦((user))⟧ ⟦__user__⟧ Liste"
    ),
    "merge fields with spaces": (
        "Liste ⟦[first user]⟧ und ⟦%first user%⟧ oder ⟦<<first user>>⟧ Liste"
    ),
    "shell": (
        "Liste ⟦--user⟧ und ⟦--dry-run=user⟧, ⟦-rf⟧ oder ⟦$user⟧ ⟦${user:-a}⟧ ⟦$(user -a)⟧ Liste"
    ),
    "paths": "Liste ⟦/home/user/a⟧ und ⟦C:\\user\\new⟧, ⟦../user⟧ oder ⟦~/.user⟧ ⟦src/user⟧ Liste",
    "file names": "Liste ⟦user.txt⟧ und ⟦*.user⟧, ⟦.user⟧ oder ⟦my-user.tar.gz⟧ Liste",
    "names": (
        "Liste ⟦user_id⟧ und ⟦user.save(a, b)⟧, ⟦std::user⟧ oder ⟦user()⟧ ⟦v1.2.3⟧ ⟦10.0.0.1⟧ Liste"
    ),
    "addresses": (
        "Liste ⟦user@a.example⟧ und ⟦https://a.example/user?b=c⟧ oder ⟦@user⟧ ⟦#user⟧ Liste"
    ),
    "entities": "Liste ⟦&amp;⟧ Liste⟦&#xA0;⟧Liste ⟦&brandName;⟧ ⟦&lt;b&gt;⟧Liste⟦&lt;/b&gt;⟧",
    "emoji": "Liste ⟦:user:⟧ und ⟦:+1:⟧ Liste",
    "HTML": (
        '⟦<a title="user > a" href=user>⟧Liste⟦</a>⟧ ⟦<code>a user</code>⟧ ⟦<!-- user -->⟧ Liste'
    ),
    "Markdown": (
        '⟦-⟧ ⟦**⟧Liste⟦**⟧ und ⟦[⟧Liste⟦](a/user "user")⟧, ⟦![⟧Liste⟦][user]⟧ oder ⟦`a - user`⟧'
    ),
    "reStructuredText": (
        "Liste ⟦:ref:`a user`⟧ und ⟦``a user``⟧, ⟦|user|⟧ oder ⟦`a <user>`_⟧ ⟦user_⟧ Liste"
    ),
    "BBCode": (
        "⟦[b]⟧Liste⟦[/b]⟧ und ⟦[url=https://a.example/user]⟧Liste⟦[/url]⟧"
        " ⟦[size=big][i]⟧Liste⟦[/i][/size]⟧"
    ),
    "MediaWiki": (
        "⟦'''⟧Liste⟦'''⟧ ⟦$1⟧ und ⟦[[Help:a user|⟧Liste⟦]]⟧"
        " ⟦{{PLURAL:$1|user|users}}⟧ ⟦==⟧ Liste ⟦==⟧"
    ),
    "LaTeX": "Liste ⟦\\ref{a:user}⟧ und ⟦$a + user$⟧, ⟦\\(a - user\\)⟧ oder ⟦\\user⟧ ⟦\\%⟧ Liste",
    "ASS": "⟦{\\an8\\pos(1,2)}⟧Liste⟦\\N⟧ Liste⟦{\\i0}⟧",
    "CAT masks": (
        'Liste ⟦[X7X]⟧ ⟦<x id="7"></x>⟧ und ⟦@@PH1@@⟧'
        " ⟦TAGPAIRSTART⟧ Liste ⟦TAGPAIREND⟧ zu ⟦PLACEHOLDER⟧"
    ),
    "ICU": "⟦{user, plural, offset:1 =0 {⟧Liste⟦} other {#⟧ Liste ⟦{user}⟧ da⟦}}⟧",
    "Fluent": '⟦{ $user ->\n    [one]⟧ Liste\n   ⟦*[other]⟧ Liste ⟦{ -user(case: "a") }⟧\n⟦}⟧',
    "in Chinese": "Liste请用⟦--user⟧打开⟦user.txt⟧和⟦:user⟧及⟦[user]⟧的Liste",
}


def small_edits(text, first, stop):
    """Each word, mark and space changed or dropped, and a space put at each joint."""
    for piece in re.finditer(r"[A-Za-z]+|.", text[first:stop], re.DOTALL):
        start, end = first + piece.start(), first + piece.end()
        yield from (Splice(start, end, new) for new in ("", "Wort" if piece[0].isalpha() else "，"))
        yield from [Splice(start, start, "\u00a0")] * (start > first)


@pytest.mark.parametrize("has_source", [True, False])
@pytest.mark.parametrize("marked", SYNTAXES.values(), ids=SYNTAXES)
def test_code_of_any_syntax_stays_and_the_prose_around_it_changes(marked, has_source):
    text = re.sub("[⟦⟧]", "", marked)
    source = text.replace("Liste", "list") * has_source
    damaged = []
    for number, code in enumerate(re.finditer("⟦(.*?)⟧", marked, re.DOTALL)):
        first = code.start() - 2 * number
        for edit in small_edits(text, first, first + len(code[1])):
            if Draft(text, source, Constraints()).accept(
                [rewrite(edit)], after := apply_splices(text, [edit])
            ):
                damaged.append(after)
    assert damaged == []
    wanted = text.replace("Liste", "Aufstellung")
    assert forced(text, source, ("user", "Benutzer"), ("Liste", "Aufstellung")) == wanted
    assert learned(text, wanted, source) == wanted


@pytest.mark.parametrize(
    "code", ["!user!", "¤user¤", "£user£", "⟦user⟧", "⟨first user⟩", "user[0]"]
)
def test_so_does_a_piece_in_unusual_marks_that_the_source_has(code):
    assert (
        forced(f"Der user {code} da", f"The user {code}", ("user", "Benutzer"))
        == f"Der Benutzer {code} da"
    )


@pytest.mark.parametrize("has_source", [True, False])
@pytest.mark.parametrize(
    ("source", "text", "edited"),
    [
        (
            'Click "Backup" (optional).',
            'Klicke "Backup" (optional).',
            "Klicke „Sicherung“ – optional.",
        ),
        ("Wait - really?", "Warte - echt?", "Warte – echt!"),
        (
            'Note: open "{0}"!',
            'Note: ouvrez "{0}"!',
            "Remarque\u00a0: ouvrez «\u202f{0}\u202f»\u202f!",
        ),
        ("It is the app's", "C'est l'appli", "C’est l’application"),
        (
            "Note: Firefox (beta), %s",
            "注意:Firefox(测试版),%s,好.",
            "注意：Firefox（测试版），%s，好。",
        ),
        ("Click [Save].", "[保存]をクリック", "「保存」をクリック"),
        (
            "e.g. 1,000.5 at 17% or $25",
            "z.B. 1,000.5 zu 17% oder $25",
            "z. B. 1.000,5 zu 17 % oder 25 $",
        ),
        ("3.5mm, #1, 10:30", "3.5mm, #1, 10:30", "3,5 mm, Nr. 1, 10.30"),
        ("Tea & e-mail...", "Tee & E-Mail...", "Tee und Mail …"),
        ("users", "die Benutzer", "die Benutzer*innen"),
        ("users or groups", "Benutzer oder Gruppen", "Benutzer:innen und/oder Gruppen"),
        ("Press Ctrl+O", "Drücke Ctrl+O", "Drücke Strg+O"),
        ("1 May", "1 Mai", "1. Mai"),
        (
            "**Backup** and [Backup](a)",
            "**Backup** und [Backup](a)",
            "**Sicherung** und [Sicherung](a)",
        ),
        ("<b> Note </b> : a", "<b> Hinweis </b> : a", "<b>Hinweis</b>: a"),
        (
            "&quot; a &quot; ( b ) .",
            "&quot; a &quot; ( E @-@ Mail ) , s &apos;s .",
            "„ a “ , Mail , s .",
        ),
    ],
)
def test_ordinary_prose_keeps_its_corrections(source, text, edited, has_source):
    is_a_list = (
        edited.startswith("1. ") and not has_source
    )  # only the source can tell that it is none
    assert learned(text, edited, source * has_source) == (text if is_a_list else edited)


@pytest.mark.parametrize(
    ("text", "edited"),
    [
        ("de le {user}", "de l'{user}"),  # ICU would print the braces
        ("l\\'un et le autre", "l\\'un et l'autre"),
        ("l''un et le autre {0}", "l''un et l'autre {0}"),
        ("%d Prozent der Liste", "%d % der Liste"),
        ("&Datei und Liste", "&Datei & Liste"),
        ("**Liste** da", "**Liste ** da"),
        ("**注意**文件", "**注意：**文件"),  # no longer bold
        ("Liste da", "- Liste da"),
        ("{n, plural, one {Liste} other {Listen}}", "{n, plural, one {} other {Listen}}"),
        ("eine (Liste) da", "eine (Liste da"),
        ("{a} vor {b}", "{b} vor {a}"),
    ],
)
def test_no_change_of_prose_alters_how_the_markup_is_read(text, edited):
    assert learned(text, edited) == text
    remembered = Memory([PostEdit("", text, edited)]).recall(PostEdit("", text))
    assert (
        draft_from_proposals(PostEdit("", text), remembered, ANYTHING, Constraints()).text == text
    )


def test_no_word_moves_into_another_plural_form():
    text = "{n, plural, one {nur eine Liste} other {viele Listen}}"

    def moved_before(word):
        move = rewrite(
            Splice(17, 21, ""), Splice(text.index(word), text.index(word), "nur "), kind=MOVE
        )
        return draft_from_proposals(PostEdit("", text), [move], ANYTHING, Constraints()).text

    assert moved_before("Listen") == text
    assert moved_before("Liste") == text.replace("nur eine", "eine nur")


def test_a_forced_term_may_bring_a_name_or_replace_one_that_it_spells_out():
    terms = (
        ("Nodejs", "Node.js"),
        ("F&E", "Forschung"),
        ("Windows 10", "Windows 11"),
        ("setup", "Aufbau"),
    )
    assert (
        forced("Nodejs, F&E, Windows 10, setup.py", "", *terms)
        == "Node.js, Forschung, Windows 11, setup.py"
    )
    assert forced("ein Name (neu)", "", ("(", "（"), (")", "）")) == "ein Name （neu）"
    assert forced("ein Name (neu)", "", ("(", "（"), ("Name", "{name}")) == "ein Name (neu)"


def test_an_exact_match_needs_the_same_raw_output():
    forms = [
        ("Skasowano %d pliki.", "Usunięto %d pliki."),
        ("Skasowano %d plików.", "Usunięto %d plików."),
    ]
    memory = Memory(
        [*(PostEdit("Deleted %d files.", *form) for form in forms), PostEdit("May", "Kann", "Mai")]
    )
    assert [memory.recall(PostEdit("Deleted %d files.", raw))[0].new for raw, _ in forms] == [
        edit for _, edit in forms
    ]
    assert memory.recall(PostEdit("May", "Darf")) == []


def test_a_habit_is_learned_from_prose_and_applied_inside_messages():
    learner, things = Learner(), ["Bild", "Konto", "Fenster", "Blatt", "Feld", "Buch"]
    rows = [f"Das {one} und eine Schablone für das {other}" for one in things for other in things]
    learner.learn([PostEdit("", row, row.replace("Schablone", "Vorlage")) for row in rows])
    prose = "Das Heft und eine Schablone für das Bild"
    messages = [
        f"{{Schablone, select, Schablone {{{prose}}} other {{{prose}}}}}",
        f"{{ $Schablone ->\n [Schablone] {prose}\n *[other] {prose}\n}}",
        f"[{prose}](a/Schablone) `eine Schablone für`",
    ]
    assert [
        each.text
        for each in CorrectionModel(learner, Policy().with_feedback()).correct(messages, None)
    ] == [each.replace(prose, prose.replace("Schablone", "Vorlage")) for each in messages]


def test_a_model_of_release_0_2_is_held_to_prose_too(tmp_path):
    run = shutil.copytree(
        Path(__file__).parents[1] / "stored/release-0.2/adapted", tmp_path / "run"
    )
    prose = "Nur %s kann die Schablone auf Seite 9 speichern."
    texts, source = (
        [prose, f"`{prose}`", f"<code>{prose}</code>"],
        "Only %s can save the template on page 9.",
    )
    corrected = mttune.apply(run, sources=[source] * 3, mt=texts).translations
    assert corrected == [prose.replace("Schablone", "Vorlage"), *texts[1:]]


def words(rng):
    return rng.choice(["{}", "{}", '{} "user"', "{} (one)", "{}, other", "{}: user"]).format(
        " ".join(["Liste", *rng.choices(WORDS, k=rng.randrange(3))])
    )


def icu_message(rng, depth=0):
    def part():
        inner = [icu_message(rng, depth + 1) for _ in range(2)] if depth < 1 else [words(rng)] * 2
        return rng.choice(
            [
                "{user}",
                "{one, number, percent}",
                "'{'",
                "user''s",
                "{{user, plural, offset:1 =0 {{{}}} other {{# {}}}}}".format(*inner),
                "{{other, select, user {{{}}} other {{{}}}}}".format(*inner),
            ]
        )

    return f"{words(rng)} {part()} {words(rng)}"


def icu_structure(text):
    def shape(nodes):
        return [
            {
                key: shape(value) if isinstance(value, list) else value
                for key, value in flat(node).items()
            }
            for node in nodes
            if not isinstance(node, str)
        ]

    def flat(node):
        return {
            **node,
            "options": None,
            **{f"option {key}": each for key, each in node.get("options", {}).items()},
        }

    return shape(pytest.importorskip("pyicumessageformat").Parser().parse(text))


def fluent_message(rng):
    def line():
        placeable = rng.choice(
            ["{ $user }", '{ -user(case: "one") }', '{ NUMBER($one, style: "user") }', '{ "{" }']
        )
        return f"{words(rng)} {placeable} {words(rng)}"

    choice = f"{{ $user ->\n    [one] {line()}\n    [user] {words(rng)}\n   *[other] {line()}\n  }}"
    return rng.choice([line(), choice, f"{line()}\n  {choice} {words(rng)}"])


def fluent_structure(text):
    def shape(node):
        if isinstance(node, list):
            return [shape(each) for each in node if each["type"] != "TextElement"]
        return (
            {key: shape(value) for key, value in node.items()} if isinstance(node, dict) else node
        )

    tree = pytest.importorskip("fluent.syntax").parse(f"key = {text}\n", with_spans=False).to_json()
    assert [entry["type"] for entry in tree["body"]] == ["Message"]
    return shape(tree)


def markdown_message(rng):
    def line():
        forms = [
            "**{}**",
            "*{}*",
            "`{}`",
            "[{}](./user.md)",
            '![{}](a/user.png "one")',
            "<https://a.example/user> {}",
        ]
        return f"{words(rng)} {rng.choice(forms).format(words(rng))} {words(rng)}"

    forms = [
        "{} {}",
        "- {}\n- {}",
        "1. {}\n2. {}",
        "# {}\n\n{}",
        "> {}  \n> {}",
        "{}\n\n```sh\nuser - one\n```\n{}",
    ]
    return rng.choice(forms).format(line(), line())


def markdown_structure(text):
    return html_structure(pytest.importorskip("cmarkgfm").markdown_to_html(text))


def html_message(rng):
    forms = [
        "<b>{}</b>",
        '<a href="/user" title="one > other">{}</a>',
        "<code>{}</code>",
        "{}<br/>",
        "{} &amp;",
    ]
    forms += ["<!-- user -->{}", "<span class=user><i>{}</i></span>"]
    return " ".join(f"{words(rng)} {rng.choice(forms).format(words(rng))}" for _ in range(2))


def html_structure(text):
    def shape(element):
        is_verbatim = element.tag == "code" or callable(element.tag)
        attributes = {name: value for name, value in element.attrib.items() if name != "alt"}
        return (
            element.tag,
            attributes,
            element.text if is_verbatim else None,
            list(map(shape, element)),
        )

    return shape(pytest.importorskip("html5lib").parseFragment(text, namespaceHTMLElements=False))


GRAMMARS = {
    "ICU": (icu_message, icu_structure),
    "Fluent": (fluent_message, fluent_structure),
    "Markdown": (markdown_message, markdown_structure),
    "HTML": (html_message, html_structure),
}


class Reckless:
    """A learner that proposes to replace, drop or add anything anywhere, also as exact matches."""

    history = ()
    sources = Learner().sources

    def __init__(self, rng):
        self.rng = rng

    def propose(self, segments, as_job):
        return [self.changes(each.output) for each in segments]

    def changes(self, text):
        spans = [piece.span() for piece in re.finditer(r"\w+|.", text, re.DOTALL)]
        edits = [
            Splice(
                first,
                self.rng.choice([first, stop, stop]),
                self.rng.choice(self.rng.choice([WORDS, MARKS, MARKS])),
            )
            for first, stop in self.rng.choices(spans, k=20)
        ]
        return [rewrite(edits[0], kind=MEMORY)] * (self.rng.random() < 0.2) + list(
            map(rewrite, edits)
        )


def recklessly_corrected(generate, count):
    rng = random.Random(19)
    texts = [generate(rng) for _ in range(count)]
    terms = Constraints(forced=(Constraint("other", "andere"), Constraint("user", "Benutzer")))
    model, half = CorrectionModel(Reckless(rng), Policy(ANYTHING)), count // 2
    sources = [text.replace("Liste", "list") * rng.randrange(2) for text in texts]
    found = model.correct(texts[:half], sources[:half])
    return found + replace(model, constraints=terms).correct(texts[half:], sources[half:])


def is_damaged(draft, structure):
    before = structure(draft.original)
    try:
        return structure(draft.text) != before
    except (SyntaxError, AssertionError):
        return True


@pytest.mark.parametrize("count", [30, pytest.param(500, marks=pytest.mark.slow)])
@pytest.mark.parametrize(("generate", "structure"), GRAMMARS.values(), ids=GRAMMARS)
def test_other_parsers_find_the_same_structure_after_a_reckless_model(generate, structure, count):
    found = recklessly_corrected(generate, count)
    assert [(each.original, each.text) for each in found if is_damaged(each, structure)] == []
    assert sum(each.text != each.original for each in found) > 0.9 * count


@pytest.mark.parametrize(("generate", "structure"), GRAMMARS.values(), ids=GRAMMARS)
def test_without_the_guard_that_model_does_damage(generate, structure, monkeypatch):
    monkeypatch.setattr(drafts, "keeps_markup", lambda *_: True)
    assert sum(is_damaged(each, structure) for each in recklessly_corrected(generate, 20)) >= 10


@pytest.mark.parametrize("generate", [generate for generate, _ in GRAMMARS.values()], ids=GRAMMARS)
def test_all_the_prose_in_a_message_can_change(generate):
    rng = random.Random(19)
    for text in (generate(rng) for _ in range(20)):
        wanted = re.sub(
            r"(```.*?```|`.*?`|<code>.*?</code>)|Liste",
            lambda code: code[1] or "Plan",
            text,
            flags=re.S,
        )
        assert forced(text, "", ("Liste", "Plan")) == learned(text, wanted) == wanted != text


@pytest.mark.slow
@pytest.mark.parametrize("name", ["pontoon-encs", "pontoon-enes", "sap-ende"])
def test_real_messages_keep_their_placeholders_and_tags_and_their_savings(data, name, monkeypatch):
    from rapidfuzz.distance import Levenshtein

    _, *rows = (
        (data / "streams" / f"{name}.tsv").read_bytes().decode().removesuffix("\n").split("\n")
    )
    fields = ["source", "output", "post_edit", "doc", "editor"]  # a stream may lack the last two
    post_edits = [PostEdit(**dict(zip(fields, row.split("\t"), strict=False))) for row in rows]
    proposals = Learner().learn(post_edits, replay=True)

    def corrected():
        return [
            draft_from_proposals(*each, LIVE_SETTINGS, Constraints()).text
            for each in zip(post_edits, proposals, strict=True)
        ]

    def cost(texts):
        pairs = ((text, each.post_edit) for text, each in zip(texts, post_edits, strict=True))
        return sum(Levenshtein.distance(*map(tokens, pair), weights=(5, 1, 5)) for pair in pairs)

    tokens, markup = (
        re.compile(r"\w+|\S").findall,
        re.compile(r"<[^<>]*>|\{[^{}]*\}|%(?:\d\$)?[sd@]|%\d|[{}]").findall,
    )
    raw, guarded = [each.output for each in post_edits], corrected()
    assert list(map(markup, guarded)) == list(map(markup, raw))
    monkeypatch.setattr(drafts, "keeps_markup", lambda *_: True)
    assert cost(raw) - cost(guarded) >= 0.97 * (cost(raw) - cost(corrected())) > 0
