"""`apply` splices corrections into locale files, and other people's parsers read the result."""

import json
import random
from xml.sax.saxutils import escape

import javaproperties
import pytest
import yaml

from mttune.corpus.editing.opening import open_document
from mttune.corpus.files import File
from mttune.corpus.formats.recognise import read_table
from mttune.corpus.formats.table import one_line
from mttune.corpus.read_options import ReadOptions
from mttune.support.splices import Splice, apply_splices

CATALOG = """{ "sourceLanguage" : "en", "strings" : {
  "alt one" : { "localizations" : {
    "de" : { "stringUnit" : { "state" : "needs_review", "value" : "Das ist §" } },
    "fr" : { "stringUnit" : { "state" : "needs_review", "value" : "Das ist alt" } } } },
  "done" : { "localizations" : {
    "de" : { "stringUnit" : { "state" : "translated", "value" : "Fertig und alt" } } } },
  "none" : { } } }
"""
# Each § is a word that is corrected. Every `alt` must stay.
FILES = {
    "a.json": '{\n  "alt": "Das ist §",\n  "b": {"c": ["\\u00dc \\"§\\"\\n§"]}, "n": 1\n}\n',
    "a.arb": '{"a": "Das ist §", "@a": {"description": "alt"}}',
    "chrome.json": '{"a": {"message": "Das ist §", "description": "alt"}}',
    "a.yml": (
        "# alt\nde:\n  alt: Schön § # alt\n  b: 'It''s §'\n  c: \"\\t😀 §\"\n  d: | # alt\n    §\n"
        "    und §\n  e: [ganz §, b]\n  f: &f ganz alt\n  g: *f\n  h: &h !!str ganz §\n"
    ),
    "a.properties": "# alt\nalt = Sch\\u00f6n \\\n   § und §\nb:§\n",
    "a.strings": '/* alt */\n"alt" = "Sch\\U00f6n \\"§\\"";\n',
    "a.xml": (
        '<?xml version="1.0"?>\n<resources xmlns:xliff="urn:x">\n<!-- alt -->\n'
        '<string name="a" translatable="false">alt</string>\n'
        '<string name="alt">Schön\\n<b>§</b> &amp; "§" <xliff:g id="x">alt</xliff:g></string>\n'
        '<plurals name="p"><item quantity="other"><![CDATA[<i>ganz §</i>]]></item></plurals>\n'
        "</resources>\n"
    ),
    "a.xcstrings": CATALOG,
}


@pytest.mark.parametrize("name", FILES)
@pytest.mark.parametrize(
    ("encoding", "line_end"), [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n")]
)
def test_only_the_corrected_words_change(rewrite, name, encoding, line_end):
    def content(word):
        return FILES[name].replace("§", word).replace("\n", line_end).encode(encoding)

    assert rewrite(name, content("alt"), lang="de") == content("neu")


@pytest.mark.parametrize(
    ("name", "before", "after"),
    [
        ("a.properties", "a=ganz alt\n", 'a=ganz l\'\\u00e9t\\u00e9: "x"\n'),
        ("a.properties", "a=schön alt\n", 'a=schön l\'été: "x"\n'),
        ("a.json", '{"a": "ganz alt"}', '{"a": "ganz l\'été: \\"x\\""}'),
        ("a.yml", "a: ganz alt # note\n", 'a: "ganz l\'été: \\"x\\"" # note\n'),
        ("a.yml", "a: 'ganz alt'\n", "a: 'ganz l''été: \"x\"'\n"),
        (
            "a.xml",
            '<resources><string name="a">ganz alt</string></resources>',
            '<resources><string name="a">ganz l\\\'été: \\"x\\"</string></resources>',
        ),
    ],
)
def test_new_text_is_escaped_as_the_file_needs(rewrite, name, before, after):
    assert rewrite(name, before, force='alt -> l\'été: "x"').decode() == after


# Random messages, written and read by other parsers where there are any.

PIECES = [*"abcxyz", "ü", "😀", " ", " ", "no", "1.10", *"'\"\\:#=,&<>{}[]%@?!*|-", "\n", ": "]


def random_text(generator):
    middle = "".join(generator.choices(PIECES, k=generator.randint(0, 10)))
    return middle.strip() or "a"


def android_text(text):
    for special in "\\'\"@?":
        text = text.replace(special, f"\\{special}")
    return '"' + escape(text.replace("\n", "\\n")) + '"'


def dump_android(messages):
    strings = [f'<string name="{key}">{android_text(text)}</string>' for key, text in messages]
    return "<resources>\n" + "\n".join(strings) + "</resources>"


def dump_strings(messages):
    quoted = [(key, json.dumps(text, ensure_ascii=False)) for key, text in messages]
    return "".join(f'/* a note */\n"{key}" = {text};\n' for key, text in quoted)


def load_android(path):
    store = pytest.importorskip("translate.storage.aresource").AndroidResourceFile
    return {unit.getid(): unit.target for unit in store.parsestring(path.read_bytes()).units}


def load_strings(path):
    store = pytest.importorskip("translate.storage.properties").stringsutf8file
    units = store.parsestring(path.read_bytes()).units
    return {unit.getid(): unit.source for unit in units if unit.getid()}


def dump_yaml(**style):
    return lambda messages: yaml.safe_dump(dict(messages), width=12, sort_keys=False, **style)


def load_yaml(path):
    return yaml.safe_load(path.read_bytes())


FORMATS = {
    "a.json": (lambda pairs: json.dumps(dict(pairs)), lambda path: json.loads(path.read_bytes())),
    "plain.yml": (dump_yaml(allow_unicode=True), load_yaml),
    "flow.yml": (dump_yaml(default_flow_style=True), load_yaml),
    "double.yml": (dump_yaml(default_style='"'), load_yaml),
    "literal.yml": (dump_yaml(default_style="|", allow_unicode=True), load_yaml),
    "folded.yml": (dump_yaml(default_style=">", allow_unicode=True), load_yaml),
    "a.properties": (javaproperties.dumps, lambda path: javaproperties.loads(path.read_text())),
    "a.strings": (dump_strings, load_strings),
    "a.xml": (dump_android, load_android),
}


def edit_at_random(path, generator):
    """Make one random edit in each message that accepts it, and return the texts by key."""
    file = File(path, ReadOptions())
    table, _ = read_table(file)
    document = open_document(file, table, 1, None)
    splices = []
    for row, text in enumerate(document.texts):
        first = generator.randrange(len(text))
        splice = Splice(
            first, generator.randrange(first, len(text)), one_line(random_text(generator))
        )
        splices.append([splice] if document.accepts(row, [splice]) else [])
    assert sum(map(bool, splices)) > len(splices) / 2
    path.write_bytes(document.with_splices(document.file_splices(splices)))
    edited = map(apply_splices, document.texts, splices)
    return dict(zip(table.message_keys, edited, strict=True))


def words(messages):
    return {key: text.split() for key, text in messages.items()}


@pytest.mark.parametrize("name", FORMATS)
def test_random_messages_are_read_edited_and_read_again(write, name):
    dump, load = FORMATS[name]
    generator = random.Random(name)
    # The full stop is never edited. translate-toolkit misreads a backslash before the last quote.
    messages = {f"key{number}": random_text(generator) + "." for number in range(120)}
    path = write(name, dump(list(messages.items())))

    table, _ = read_table(File(path, ReadOptions()))
    assert {message.key: message.text for message in table.messages} == messages

    expected = edit_at_random(path, generator)
    table, _ = read_table(File(path, ReadOptions()))
    assert words({message.key: message.text for message in table.messages}) == words(expected)
    assert words(load(path)) == words(expected)
