"""Generated files go through `apply` with a reckless model.

Other people's parsers must then find the same structure in them.
"""

import random
import re
import shutil
import subprocess
from html import escape

import pytest

import mttune
from mttune.corrections import draft
from mttune.corrections.model import CorrectionModel
from mttune.corrections.policy import Policy
from mttune.pipeline.stages import Stages
from mttune.support.splices import Splice
from mttune.tuner import applying
from tests.corrections.test_prose import ANYTHING, Reckless, rewrite

WORDS = ["die", "Liste", "öffnen", "bitte", "日本", "„so“", '"ja"', "A & B", "Ende."]
SYNTAX = [
    "",
    "-->",
    " --> ",
    "\n",
    "\n\n",
    "<",
    "<b>",
    "&",
    "]]>",
    '"',
    "\\",
    "%",
    "%s",
    "{",
    "7",
    "NOTE",
    "viel länger",
]


class Worse(Reckless):
    """It also writes the syntax of the files themselves."""

    def changes(self, text):
        spans = self.rng.choices([each.span() for each in re.finditer(r"\S+", text)], k=4)
        return [
            rewrite(Splice(*span, self.rng.choice(SYNTAX))) for span in spans
        ] + super().changes(text)


def prose(rng, spell=str):
    return " ".join(map(spell, rng.choices(WORDS, k=rng.randint(1, 4))))


def po_file(rng, count):
    def strings(directive, end):
        parts = [
            prose(rng).replace('"', r"\"") + " ",
            f"{directive} ",
            prose(rng).replace('"', r"\"") + end,
        ]
        return '"' + rng.choice(["", '"\n"']).join(parts) + '"'

    header = r"Project-Id-Version: a\nPO-Revision-Date: 2024-01-01 00:00+0000\n"
    header += r"Last-Translator: a\nLanguage-Team: a\n"
    header += r"Language: de\nMIME-Version: 1.0\nContent-Type: text/plain; charset=UTF-8\n"
    header += r"Content-Transfer-Encoding: 8bit\nPlural-Forms: nplurals=2; plural=n != 1;\n"
    entries = [f'msgid ""\nmsgstr "{header}"']
    for number in range(count):
        formats = [
            ("", ""),
            (", c-format", "%d"),
            (", python-format", "%(n)s"),
            (", python-brace-format", "{n}"),
        ]
        (flag, directive), end = rng.choice(formats), rng.choice(["", r"\n"])
        start = (
            f'#: a.c:{number}\n#, fuzzy{flag}\nmsgctxt "c{number}"\nmsgid "one {directive}{end}"\n'
        )
        forms = "".join(f"\nmsgstr[{n}] {strings(directive, end)}" for n in (0, 1))
        plural = f'msgid_plural "many {directive}{end}"{forms}'
        entries.append(start + rng.choice([plural, f"msgstr {strings(directive, end)}"]))
    return "\n\n".join(entries) + "\n"


def po_parts(path):
    if not shutil.which("msgfmt"):
        pytest.skip("needs gettext's msgfmt")
    checked = subprocess.run(["msgfmt", "-c", "--use-fuzzy", "-o", "-", path], capture_output=True)
    assert checked.returncode == 0, checked.stderr.decode()
    header, *units = (
        pytest.importorskip("translate.storage.pypo").pofile.parsestring(path.read_bytes()).units
    )
    forms = [getattr(unit.target, "strings", [unit.target]) for unit in units]
    kept = [(unit.getid(), unit.getlocations(), unit.typecomments) for unit in units]
    return [header.target, kept, list(map(len, forms))], forms


def xliff_file(rng, count):
    inline = [
        '<g id="1">{}</g>',
        '<x id="2"/>{}',
        '<mrk mtype="protected">{}</mrk>',
        "<![CDATA[{}]]>",
        "{}<!-- c -->",
    ]
    inline += ['<bpt id="3">&lt;b&gt;</bpt>{}<ept id="3">&lt;/b&gt;</ept>', "{}"]
    units = []
    for number in range(count):
        texts = [prose(rng) for _ in range(3)]
        parts = zip(texts, [*rng.sample(inline, 2), "{}"], strict=True)
        target = " ".join(
            form.format(text if "CDATA" in form else escape(text)) for text, form in parts
        )
        limit = f' maxwidth="{len(" ".join(texts)) + 3}" size-unit="char"' * (number % 3 == 0)
        units.append(
            f'<trans-unit id="{number}"{limit}><source>s</source>'
            f'<target state="new">{target}</target>'
        )
    body = "".join(f"{unit}<note>n</note></trans-unit>\n" for unit in units)
    root = 'version="1.2" xmlns="urn:oasis:names:tc:xliff:document:1.2"'
    file = f'<file original="a" target-language="de"><body>\n{body}</body></file>'
    return f"<xliff {root}>{file}</xliff>"


def xliff_parts(path):
    def shape(element):
        is_open = str(element.tag).rpartition("}")[2] in ("target", "g")
        return (
            element.tag,
            dict(element.attrib),
            None if is_open else element.text,
            list(map(shape, element)),
        )

    units = (
        pytest.importorskip("translate.storage.xliff")
        .xlifffile.parsestring(path.read_bytes())
        .units
    )
    texts = [
        "".join(unit.xmlelement.xpath("*[2]//text()[not(contains(name(..), 'pt'))]"))
        for unit in units
    ]
    fit = [
        len(text) <= int(unit.xmlelement.get("maxwidth", 999))
        for unit, text in zip(units, texts, strict=True)
    ]
    assert all(fit)
    return [shape(unit.xmlelement) for unit in units], texts


def cue_text(rng, forms, spell):
    return "\n".join(
        rng.choice([*forms, "{}", "- {}"]).format(prose(rng, spell))
        for _ in range(rng.randint(1, 2))
    )


def srt_file(rng, count):
    forms = ["<i>{}</i>", r"{{\an8}}{}", '<font color="red">{}</font> so']
    times = (
        f"{n + 1}\n00:{n // 60:02}:{n % 60:02},000 --> 00:{n // 60:02}:{n % 60:02},900"
        for n in range(count)
    )
    return "".join(f"{each}\n{cue_text(rng, forms, str)}\n\n" for each in times)


def layout(text):
    return [
        (line.startswith("- "), re.findall(r"</?\w[^<>]*>|\{\\.*?\}", line))
        for line in text.split("\n")
    ]


def srt_parts(path):
    cues = list(pytest.importorskip("srt").parse(path.read_text()))
    return [(cue.index, cue.start, cue.end, layout(cue.content)) for cue in cues], [
        cue.content for cue in cues
    ]


def vtt_file(rng, count):
    forms = ["<v Anna>{}", "<c.loud>{}</c> so", "so <00:00:00.500>{}"]
    cues = (
        rng.choice(["", f"cue {n}\n", "NOTE die Liste\n\n"])
        + f"00:{n // 60:02}:{n % 60:02}.000 --> 00:{n // 60:02}:{n % 60:02}.900 align:start\n"
        + cue_text(rng, forms, lambda word: escape(word, quote=False))
        for n in range(count)
    )
    return "\n\n".join(["WEBVTT", *cues]) + "\n"


def vtt_parts(path):
    cues = pytest.importorskip("webvtt").read(path).captions
    kept = [(cue.identifier, cue.start, cue.end, cue.comments) for cue in cues]
    return [kept, [layout(cue.raw_text) for cue in cues]], [cue.raw_text for cue in cues]


FORMATS = {
    "a.po": (po_file, po_parts),
    "a.xlf": (xliff_file, xliff_parts),
    "a.srt": (srt_file, srt_parts),
    "a.vtt": (vtt_file, vtt_parts),
}


@pytest.fixture
def before_and_after(empty_run, write, tmp_path, monkeypatch):
    def run(name, count):
        rng, (generate, parts) = random.Random(count), FORMATS[name]
        monkeypatch.setattr(
            applying,
            "load_stages",
            lambda *_: Stages(corrections=CorrectionModel(Worse(rng), Policy(ANYTHING))),
        )
        monkeypatch.setattr(CorrectionModel, "wrong_language_warning", lambda *_: None)
        path, written = write(name, generate(rng, count)), tmp_path / f"new-{name}"
        mttune.apply(empty_run, path, written)
        return parts(path), parts(written)

    return run


@pytest.mark.parametrize("count", [15, pytest.param(400, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", FORMATS)
def test_the_structure_stays_and_the_prose_changes(before_and_after, name, count):
    (structure, texts), (new_structure, new_texts) = before_and_after(name, count)
    assert new_structure == structure
    assert sum(old != new for old, new in zip(texts, new_texts, strict=True)) > 0.8 * count


@pytest.mark.parametrize("count", [15, pytest.param(400, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", ["a.xlf", "a.srt", "a.vtt"])
def test_the_writers_keep_it_even_without_the_guard_of_markup(
    before_and_after, monkeypatch, name, count
):
    for guard in ("keeps_markup", "keeps_numbers"):
        monkeypatch.setattr(draft, guard, lambda *_: True)
    before, after = before_and_after(name, count)
    assert after[0] == before[0] and after[1] != before[1]
