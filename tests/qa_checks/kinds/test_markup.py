"""The sample text is model-written."""

import json

import pytest

import mttune


def sentences(old, new):
    return f"Please open the {old} page now.", f"Öffnen Sie jetzt bitte die Seite {new} dort."


PLACEHOLDERS = [
    *("{name}", "{{name}}", "${name}", "%{name}", "{0}", "{ $name }", "{ -brand }", "$NAME"),
    *("%s", "%1$s", "%(name)s", "%@", "%.2f", "%1", "%NAME%", "__name__", "&brandName;"),
    *("$t(common.help)", "@:common.help", ":name"),
    *("<br/>", "<b>X</b>", "`a b`", "**X**", "https://example.org/a", "help@acme.org"),
]


@pytest.mark.parametrize("markup", PLACEHOLDERS)
def test_each_syntax_must_be_kept(errors, markup):
    assert errors(*sentences(markup, markup)) == []
    assert "markup" in errors(*sentences(markup, ""))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("{name}", "{Name}", "the placeholder '{name}' became '{Name}'"),
        ("{ $name }", "{ $name", "the placeholder '{ $name' is not closed"),
        ("{ $name }", "{ $ name }", "the placeholder '{ $name }' became '{ $ name }'"),
        ("{{name}}", "{name}", "the placeholder '{{name}}' became '{name}'"),
        ("{a} {a}", "{a}", "the placeholder '{a}' is missing"),
        ("%s", "%s %s", "the format specifier '%s' was added"),
        ("%s %d", "%d %s", "'%d' and '%s' changed places"),
        ("<b>X</b>", "<b>X", "the tag '</b>' is missing"),
        ("<b>X</b>", "</b>X<b>", "the tag '</b>' is out of order"),
        ("<a id=a>X</a>", "<a id=b>X</a>", "the tag '<a id=a>' became '<a id=b>'"),
        ("[X](a/help)", "[X](a/hilfe)", "the link 'a/help' became 'a/hilfe'"),
        ("<b>X</b>", "<b></b>X", "'<b></b>' holds no text"),
        (
            "{g, select, male {a} female {b} other {c}}",
            "{g, select, male {a} other {c}}",
            "the choice by 'g' has no branch 'female'",
        ),
        (
            "{n, plural, one {# a} other {# b}}",
            "{n, plural, one {# a} other {b}}",
            "the branch 'other' of the choice by 'n' has lost the count",
        ),
        (
            "{n, plural, one {a {x}} other {b {x}}}",
            "{n, plural, one {a {x}} other {b}}",
            "the branch 'other' of the choice by 'n' has lost '{x}'",
        ),
        (
            "{n, plural, other {of {x}}}",
            "{n, plural, other {d'{x}}}",
            "in ''{x}', the apostrophe hides the placeholder; write two",
        ),
        ("O'Neil", "O&#39;Neil", "the escape '&#39;' was added"),
        (
            "{n, plural, one {a} other {b}}",
            "{n, plural, eins {a} andere {b}}",
            "the choice by 'n' has an unknown branch 'eins'",
        ),
    ],
)
def test_the_fault_is_named(check, old, new, message):
    assert [found.message for found in check(*sentences(old, new)) if found.is_error] == [message]


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("{a} {b}", "{b} {a}"),
        ("%s %d", "%2$d %1$s"),
        ("{ $name }", "{$name}"),
        ("{ -brand }", '{ -brand(case: "gen") }'),
        ('<a href="x" title="Help">X</a>', "<a href='x' title='Hilfe'> X </a>"),
        ("<br>", "<br />"),
        ("A &amp; B", "A und B"),
        ("<your name>", "<Ihr Name>"),
        ("100%", "100%-ig"),
        ("5%", "%5"),
        ("$5", "5 $"),
        ("{0}%", "%{0}"),
        ("${price}", "{price} $"),
        ("https://example.org/a", "https://example.org/a'ya"),
        ("{g, select, male {a} other {c}}", "{g, select, other {c}}"),
        ("https://example.org/a,", "(https://example.org/a)"),
        ("https://example.org/en/a", "https://example.org/de/a"),
        ("{n, plural, one {# {a}} other {# {a}}}", "{n, plural, one {{a}} few {{a}} other {#{a}}}"),
    ],
)
def test_what_translators_may_change(errors, old, new):
    assert errors(*sentences(old, new)) == []


def test_a_link_may_touch_chinese(errors):
    source = "See https://example.org/help, and then restart."
    assert errors(source, "请参阅https://example.org/help，然后重新启动。", "zh") == []


def test_only_a_plural_form_for_one_number_may_drop_it(write):
    source = write("en.json", json.dumps({"a_one": "{{count}} file", "a_other": "{{count}} files"}))
    output = write("de.json", json.dumps({"a_one": "Eine Datei", "a_other": "Dateien"}))
    violations = mttune.qa(output, source).violations
    assert [(found.key, found.severity) for found in violations] == [
        ("a[one]", "warning"),
        ("a[other]", "error"),
    ]


def test_the_russian_form_one_is_also_for_21(write):
    source = write("en.json", json.dumps({"a_one": "{{count}} file", "a_other": "{{count}} files"}))
    forms = dict.fromkeys(["a_few", "a_many", "a_other"], "{{count}} файла")
    output = write("ru.json", json.dumps({"a_one": "Один файл", **forms}))
    [found] = mttune.qa(output, source).violations
    assert (found.key, found.severity) == ("a[one]", "error")
