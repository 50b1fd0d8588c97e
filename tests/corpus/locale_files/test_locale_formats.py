"""Each format of locale file reads as the messages that its platform would show."""

import json

import pytest

import mttune
from mttune.corpus import limits
from mttune.corpus.files import File
from mttune.corpus.formats.locale_files.messages import MessageTable
from mttune.corpus.formats.recognise import read_table
from mttune.corpus.formats.table import ABSENT
from mttune.corpus.read_options import ReadOptions
from mttune.errors import InputError


@pytest.fixture
def read(write):
    def read_file(name, content, part=None, **options):
        if isinstance(content, dict):
            content = json.dumps(content, indent=2)
        table, _ = read_table(File(write(name, content), ReadOptions(**options)), part)
        return table

    return read_file


def texts(table):
    return {message.key: message.text for message in table.messages}


def resources(body):
    return f'<?xml version="1.0"?>\n<resources xmlns:xliff="urn:x">\n{body}\n</resources>\n'


def unit(value, state="translated"):
    return {"stringUnit": {"state": state, "value": value}}


def plural(**forms):
    return {"variations": {"plural": {form: unit(text) for form, text in forms.items()}}}


def catalog(strings):
    entries = {
        key: {"localizations": entry} if "de" in entry or "en" in entry or "ja" in entry else entry
        for key, entry in strings.items()
    }
    return {"sourceLanguage": "en", "strings": entries, "version": "1.0"}


# JSON and ARB


def test_json_keys_are_paths_and_plural_forms(read, caplog):
    content = {
        "save": "Speichern",
        "menu": {"open": "Öffnen", "days": ["Mo", "Di"]},
        "file_one": "Eine Datei",
        "file_other": "Dateien",
        "step_one": "Zuerst",
        "step_two": "Danach",
        "inbox": {"one": "Ein Brief", "other": "Briefe"},
        "gender": {"male": "Mann", "other": "Divers"},
        "retries": 3,
        "todo": None,
    }
    assert texts(read("app.json", content)) == {
        "save": "Speichern",
        "menu.open": "Öffnen",
        "menu.days[0]": "Mo",
        "menu.days[1]": "Di",
        "file[one]": "Eine Datei",
        "file[other]": "Dateien",
        "step_one": "Zuerst",
        "step_two": "Danach",
        "inbox[one]": "Ein Brief",
        "inbox[other]": "Briefe",
        "gender.male": "Mann",
        "gender.other": "Divers",
        "todo": "",
    }
    assert "skipped 1 value other than text: 'retries'" in caplog.text


@pytest.mark.parametrize("field", ["message", "defaultMessage", "string"])
def test_an_object_around_each_message_gives_only_its_text(read, field):
    content = {
        "hello": {field: "Hallo $USER$", "placeholders": {"user": {"content": "$1"}}},
        "bye": {field: "Tschüss", "description": "On leaving"},
    }
    assert texts(read("messages.json", content)) == {"hello": "Hallo $USER$", "bye": "Tschüss"}


def test_a_dialogs_message_and_title_are_both_messages(read):
    content = {"a": {"title": "A", "message": "B"}, "b": {"title": "C", "message": "D"}}
    assert list(texts(read("ui.json", content))) == ["a.title", "a.message", "b.title", "b.message"]


@pytest.mark.parametrize("name", ["app.arb", "app.json", "app"])
def test_arb_has_notes_and_a_language(read, name):
    icu = "{n, plural, one {Ein Lied} other {{n} Lieder}}"
    table = read(name, {"@@locale": "de", "songs": icu, "@songs": {"description": "A count"}})
    assert texts(table) == {"songs": icu}
    assert table.lang == "de"


@pytest.mark.parametrize(
    "document",
    [
        {"src": "a b", "mt": "c d", "ref": "e f"},
        {"text": "a b"},
        {"s1": {"src": "a", "mt": "b"}, "s2": {"src": "c", "mt": "d"}},
        {"s1": {"src": "a", "mt": "b"}},
        {"s1": {"text": "a b"}, "s2": {"text": "c d"}},
        {"src": {"0": "a", "1": "b"}, "mine": {"0": "c", "1": "d"}},
        {"src": ["a", "b"], "mine": ["c", "d"]},
        {"columns": ["src", "mt"], "index": [0], "data": [["a", "b"]]},
        {"version": 1, "name": "test", "data": [{"first": "a b"}, {"first": "c d"}]},
    ],
)
def test_records_are_not_taken_for_messages(read, document):
    assert not isinstance(read("data.json", document), MessageTable)


def test_messages_with_the_names_of_columns_are_still_messages(read):
    many = {f"label{number}": "Text" for number in range(30)}
    content = {"source": "Quelle", "target": "Ziel", "faq": [{"q": "Wie?"}], **many}
    assert len(read("ui.json", content).messages) == 33
    assert len(read("de.json", {"source": "Quelle", "target": "Ziel"}).messages) == 2
    assert len(read("ui.json", {"days": ["Mo", "Di"], "months": ["Mai"]}).messages) == 3


def test_an_object_that_could_be_either_is_refused_until_the_user_says(read):
    content = {"source": "A", "target": "B", "save": "C", "open": "D", "close": "E"}
    with pytest.raises(InputError, match=r"could be a locale file.*ui\.json#messages"):
        read("ui.json", content)
    with pytest.raises(InputError, match="could be a locale file"):
        read("ui.json", {"edit": "Ändern", "save": "Sichern"})
    assert len(read("ui.json", content, "messages").messages) == 5
    assert len(read("ui.json", content, "target").rows) == 1


# YAML

RAILS = """\
# Shared texts
defaults: &defaults
  cancel: Avbryt
  save: Lagre
no:
  answers: {yes: ja, no: no, on: på}
  version: 1.10
  date: 2020-01-02
  order:
    - :day
  files:
    one: 'Én ''fil'''
    other: "%{count} filer\\u0021"
  literal: |
    To
    linjer
  folded: >-
    Én
    linje
  title: &title !!str Tittel
  again: *title
  form:
    <<: *defaults
    save: Send
  blank:
"""


@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
def test_yaml_scalars_stay_text_under_the_languages_key(read, line_end):
    table = read("app.yml", RAILS.replace("\n", line_end))
    assert table.lang == "no"
    assert texts(table) == {
        "answers.yes": "ja",
        "answers.no": "no",
        "answers.on": "på",
        "version": "1.10",
        "date": "2020-01-02",
        "files[one]": "Én 'fil'",
        "files[other]": "%{count} filer!",
        "literal": "To\nlinjer\n",
        "folded": "Én linje",
        "title": "Tittel",
        "again": "Tittel",
        "form.cancel": "Avbryt",
        "form.save": "Send",
        "blank": "",
    }
    assert table.lines[3] == 7


def test_a_root_key_that_is_no_language_stays_in_the_keys(read):
    table = read("app.yml", "app:\n  save: Speichern\n")
    assert texts(table) == {"app.save": "Speichern"}
    assert table.lang is None


def test_a_yaml_tag_is_never_run(read):
    table = read("app.yml", "a: !!python/name:os.getcwd text\n")
    assert texts(table) == {"a": "text"}


# .properties and .strings


def test_properties_have_escapes_and_continuation_lines(read):
    content = (
        "# a\n! b\nplain=Gr\\u00fc\\u00dfe\nwith\\ space : zwei \\\n    Zeilen\nbare Wert=1\n"
        "smile=\\ud83d\\ude00\\n\\\\\nblank\n"
    )
    table = read("app.properties", content)
    assert texts(table) == {
        "plain": "Grüße",
        "with space": "zwei Zeilen",
        "bare": "Wert=1",
        "smile": "😀\n\\",
        "blank": "",
    }
    assert table.lines == [3, 4, 6, 7, 8]


def test_latin_1_properties_need_their_encoding(read):
    content = "a=Grüße\n".encode("latin-1")
    with pytest.raises(InputError, match="--encoding"):
        read("app.properties", content)
    assert texts(read("app.properties", content, encoding="latin-1")) == {"a": "Grüße"}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be"])
def test_apple_strings_have_comments_and_escapes(read, encoding):
    content = (
        '/* "no" = "entry"; */\n"a" = "Sag \\"Hi\\"; // bitte"; // note\n'
        'b="Gr\\U00fc\\U00dfe\\n\\UD83D\\UDE00";\n"Same";\n"c" = "zwei\nZeilen";\n"d"="x";'
    )
    table = read("Localizable.strings", f"\ufeff{content}".encode(encoding))
    assert texts(table) == {
        "a": 'Sag "Hi"; // bitte',
        "b": "Grüße\n😀",
        "Same": "Same",
        "c": "zwei\nZeilen",
        "d": "x",
    }
    assert table.lines == [2, 3, 4, 5, 7]


# Android


def test_android_resources_read_as_android_shows_them(read):
    body = r"""
    <string name="app" translatable="false">Acme</string>
    <string name="alias">@string/app</string>
    <color name="red">#f00</color>
    <string name="escapes">L\'\u00e9t\u00e9 &amp; \"moi\"\n\@home</string>
    <string name="quoted">"It's  wide"   and
        narrow</string>
    <string name="cdata"><![CDATA[<i>Don\'t</i>]]></string>
    <string name="tags">Hi <b><xliff:g id="n">%1$s</xliff:g></b>,<br/><a href="x">go</a></string>
    <string name="kind" product="tablet">Tablet</string>
    <string name="kind" product="default">Phone</string>
    <plurals name="songs"><item quantity="one">A song</item><item quantity="other">Songs</item>
    </plurals>
    <string-array name="days"><item>@string/app</item><item>Tue</item></string-array>
    """
    assert texts(read("strings.xml", resources(body))) == {
        "escapes": 'L\'été & "moi"\n@home',
        "quoted": "It's  wide and narrow",
        "cdata": "<i>Don't</i>",
        "tags": 'Hi <b>%1$s</b>,<br/><a href="x">go</a>',
        "kind/tablet": "Tablet",
        "kind": "Phone",
        "songs[one]": "A song",
        "songs[other]": "Songs",
        "days[1]": "Tue",
    }


# String catalogs


def segments(table):
    return {key: (source, target) for _, (key, target, source) in table.rows}


def test_a_catalog_gives_the_source_and_one_languages_variations(read):
    devices = {"variations": {"device": {"mac": unit("Klicken"), "other": unit("Tippen")}}}
    content = catalog(
        {
            "Open": {"de": unit("Öffnen", "needs_review"), "ja": unit("開く")},
            "files": {
                "en": plural(one="A file", other="Files"),
                "de": plural(other="Dateien"),
                "ja": plural(other="ファイル"),
            },
            "Tap": {"de": devices},
            "New": {},
            "Acme": {"shouldTranslate": False},
            "Old": {"extractionState": "stale"},
        }
    )
    table = read("L.xcstrings", content, lang="de")
    assert segments(table) == {
        "Open": ("Open", "Öffnen"),
        "files[other]": ("Files", "Dateien"),
        "files[one]": ("A file", ABSENT),
        "Tap/mac": ("Tap", "Klicken"),
        "Tap/other": ("Tap", "Tippen"),
        "New": ("New", ABSENT),
    }
    assert [status.state for status in table.statuses[:2]] == ["unreviewed", "translated"]
    assert list(segments(read("L.xcstrings", content, lang="ja"))) == [
        "Open",
        "files[other]",
        "Tap",
        "New",
    ]
    with pytest.raises(InputError, match="holds de, ja: say which is the target with --lang"):
        read("L.xcstrings", content)


def substituted(template, **forms):
    return unit(template) | {"substitutions": {"n": {"formatSpecifier": "d"} | plural(**forms)}}


def test_substitutions_pair_by_part_or_else_as_whole_sentences(read):
    english = substituted("Found %#@n@", one="%arg file", other="%arg files")
    german = substituted("%#@n@ gefunden", one="%arg Datei", other="%arg Dateien")
    content = catalog(
        {
            "both": {"en": english, "de": german},
            "source": {"en": english, "de": unit("Gefunden: %d")},
            "target": {"en": unit("Found: %d"), "de": german},
        }
    )
    assert segments(read("L.xcstrings", content)) == {
        "both": ("Found %#@n@", "%#@n@ gefunden"),
        "both/n[one]": ("%arg file", "%arg Datei"),
        "both/n[other]": ("%arg files", "%arg Dateien"),
        "source": ("Found %d files", "Gefunden: %d"),
        "target": ("Found: %d", "%d Dateien gefunden"),
        "target/n[one]": ("Found: %d", "%d Datei gefunden"),
        "target/n[other]": ("Found: %d", "%d Dateien gefunden"),
    }


# The language of a path


@pytest.mark.parametrize(
    ("path", "lang"),
    [
        ("res/values-pt-rBR/a.properties", "pt-BR"),
        ("res/values-b+sr+Latn/a.properties", "sr-Latn"),
        ("res/values-night/a.properties", None),
        ("ja.lproj/a.properties", "ja"),
        ("Base.lproj/a.properties", None),
        ("locales/cs/a.properties", "cs"),
        ("it/a.properties", None),
        ("de.properties", "de"),
        ("messages_pt_BR.properties", "pt_BR"),
        ("mt.properties", None),
        ("de-en.properties", None),
        ("messages_new.properties", None),
    ],
)
def test_a_platforms_path_states_the_language(read, path, lang):
    assert read(path, "a=b\n").lang == lang


# Bad files

BOMB = "a0: &a0 [x, x]\n" + "".join(
    f"a{level}: &a{level} [{', '.join([f'*a{level - 1}'] * 9)}]\n" for level in range(1, 12)
)
TOO_DEEP = limits.MAX_MESSAGE_DEPTH + 1
TWICE = "line 3: the key '(a|g|a.b)' is also on line 2"


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.json", '{\n"a": "x",\n"a": "y"}', TWICE),
        ("a.json", '{\n"g": {"a": "x"},\n"g": {"b": "y"}}', TWICE),
        ("a.json", '{\n"a.b": "x",\n"a": {"b": "y"}}', TWICE),
        ("a.yml", "de:\n  a: x\n  a: y\n", TWICE),
        ("a.properties", "#\na=x\na=y\n", TWICE),
        ("a.strings", '\n"a"="x";\n"a"="y";\n', TWICE),
        ("a.xml", resources('<string name="a">x</string>\n<string name="a"/>'), "line 4: the key"),
        ("a.json", '{\n"a": "x"\n"b": "y"}', "line 3: not valid JSON"),
        ("a.arb", '{\n"a": "x",\n}', "line [23]: not valid JSON"),
        ("a.arb", "[]", "expected an object"),
        ("a.arb", '{"@@locale": "de"}', "has no messages"),
        ("a.xcstrings", '{"strings": {}}', "needs a sourceLanguage"),
        ("a.yml", "a: x\nb: y: z\n", "line 2: not valid YAML"),
        ("a.yml", "a: x\nb: \x01\n", "line 2: not valid YAML"),
        ("a.yml", "a: x\nb: {{count}}\n", "line 2: a key must be text"),
        ("a.yml", "a: &a [*a]\n", "line 1: no finished value has the anchor &a"),
        ("a.yml", "a: x\n---\nb: y\n", "expected one YAML document"),
        ("a.yml", "de: {a: x}\nfr: {a: y}\n", "holds de and fr"),
        ("a.yml", BOMB, r"line \d: aliases repeat more than the limit"),
        ("a.yml", "a: " + "[" * TOO_DEEP + "]" * TOO_DEEP, "line 1: values are nested more"),
        ("a.json", json.dumps({"k" * 2000: {"a": "x"}}), "beyond the limit of 1,000 characters"),
        ("a.yml", " \n", "is empty"),
        ("a.properties", "a=x\nb=C:\\users\n", r"line 2: \\users is not a valid escape"),
        ("a.properties", "a=x\nb=" + "y\\\n" * 1001, "line 2: it is continued over more than"),
        ("a.strings", '"a" = "x";\n"b" = "y"\n"c" = "z";', "line 2: expected"),
        ("a.strings", '"a" = "x";\n"b" = "say "y"";', "line 2: expected"),
        ("a.strings", b"bplist00\xd1\x01", "compiled"),
        ("a.xml", resources('<string name="a">x & y</string>'), "line 3: not valid XML"),
        ("a.xml", resources("<string>x</string>"), "line 3: <string> has no name"),
        (
            "a.xml",
            resources('<plurals name="a"><item quantity="eins">x</item></plurals>'),
            "line 3: the quantity is 'eins'",
        ),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_bad_file_gets_one_message(read, name, content, message):
    with pytest.raises(InputError, match=message):
        read(name, content)


def test_an_exact_repeat_counts_once(read):
    assert len(read("a.properties", "a=x\na=x\n").rows) == 1
    assert len(read("a.json", '{"a": "x", "a": "x"}').rows) == 1


@pytest.mark.parametrize("content", ["{}", "[{}]"])
def test_json_without_any_text_is_refused(write, content):
    with pytest.raises(InputError, match=r"it\.json is empty"):
        mttune.score(write("it.json", content), write("en.json", '{"hello": "Hello there"}'))
