"""Model-written post-edits of a made-up help text, English to German, put together from parts.

The post-editor has habits that can be learned: three terms, German quotes, a comma and a word order. Other changes
follow no rule, as in real work.
"""

import random
from typing import NamedTuple

_NAMES = (
    *(
        ("Export", "Exportieren"),
        ("Print", "Drucken"),
        ("Share", "Teilen"),
        ("Archive", "Archivieren"),
    ),
    *(
        ("Search", "Suchen"),
        ("Sort", "Sortieren"),
        ("Rename", "Umbenennen"),
        ("Restore", "Wiederherstellen"),
    ),
    *(
        ("Preview", "Vorschau"),
        ("History", "Verlauf"),
        ("Options", "Optionen"),
        ("Sync", "Abgleichen"),
    ),
)
# The source, what the engine writes, and what the post-editor prefers.
_THINGS = (
    ("the folder", "das Verzeichnis", "den Ordner"),
    ("the template", "die Schablone", "die Vorlage"),
    ("the backup", "das Backup", "die Sicherung"),
    *(
        (english, german, german)
        for english, german in [
            *(
                ("the file", "die Datei"),
                ("the invoice", "die Rechnung"),
                ("the report", "den Bericht"),
            ),
            *(("the image", "das Bild"), ("the table", "die Tabelle"), ("the note", "die Notiz")),
            *(
                ("the contact", "den Kontakt"),
                ("the calendar", "den Kalender"),
                ("the project", "das Projekt"),
            ),
        ]
    ),
)
# The last is another word for the same, which the post-editor uses now and then.
_VERBS = (
    *(
        ("open", "öffnen", "aufrufen"),
        ("save", "speichern", "sichern"),
        ("delete", "löschen", "entfernen"),
    ),
    *(
        ("copy", "kopieren", "duplizieren"),
        ("check", "prüfen", "kontrollieren"),
        ("send", "senden", "verschicken"),
    ),
    *(("edit", "bearbeiten", "ändern"), ("move", "verschieben", "verlegen")),
)
_SENTENCES = (
    (
        'Click "{name}" to {verb} {thing}.',
        'Klicken Sie auf "{name}" um {thing} zu {verb}.',
        "Klicken Sie auf „{name}“, um {thing} zu {verb}.",
    ),
    (
        "You can {verb} {thing} within {number} days.",
        "Sie können {verb} {thing} innerhalb von {number} Tagen.",
        "Sie können {thing} innerhalb von {number} Tagen {verb}.",
    ),
    (
        "Only %s can {verb} {thing} on page {number}.",
        "Nur %s kann {thing} auf Seite {number} {verb}.",
        "Nur %s kann {thing} auf Seite {number} {verb}.",
    ),
    (
        'Guests cannot {verb} {thing} under "{name}".',
        'Gäste können {thing} unter "{name}" nicht {verb}.',
        "Gäste können {thing} unter „{name}“ nicht {verb}.",
    ),
    (
        "Wait {number} seconds before you {verb} {thing}.",
        "Warten Sie {number} Sekunden, bevor Sie {thing} {verb}.",
        "Warten Sie {number} Sekunden, bevor Sie {thing} {verb}.",
    ),
    (
        "If you want to {verb} {thing}, read https://example.org/help/{number} first.",
        "Wenn Sie {thing} {verb} wollen, lesen Sie https://example.org/help/{number} zuerst.",
        "Wenn Sie {thing} {verb} möchten, lesen Sie https://example.org/help/{number} zuerst.",
    ),
)
_CHANCE_OF_A_WHIM, _CHANCE_OF_A_LAPSE = 0.25, 0.08


class MadeUpSegment(NamedTuple):
    source: str
    raw: str
    edited: str


def made_up_post_edits(count: int, seed: int = 0) -> list[MadeUpSegment]:
    """Return random segments with their raw output and post-edit. No two have the same source."""
    rng = random.Random(seed)
    by_source: dict[str, MadeUpSegment] = {}
    while len(by_source) < count:
        segment = _random_segment(rng)
        by_source.setdefault(segment.source, segment)
    return list(by_source.values())


def _random_segment(rng: random.Random) -> MadeUpSegment:
    name, translated_name = rng.choice(_NAMES)
    thing, raw_thing, edited_thing = rng.choice(_THINGS)
    verb, raw_verb, other_verb = rng.choice(_VERBS)
    number = rng.randint(2, 90)
    source, raw, edited = rng.choice(_SENTENCES)

    # Now and then the editor changes a verb that was right, or misses a term.
    edited_verb = other_verb if rng.random() < _CHANCE_OF_A_WHIM else raw_verb
    if rng.random() < _CHANCE_OF_A_LAPSE:
        edited_thing = raw_thing

    return MadeUpSegment(
        source.format(name=name, thing=thing, verb=verb, number=number),
        raw.format(name=translated_name, thing=raw_thing, verb=raw_verb, number=number),
        edited.format(name=translated_name, thing=edited_thing, verb=edited_verb, number=number),
    )
