"""Model-written post-edits of a made-up help text, English to German, put together from parts.

The post-editor has habits that can be learned: three terms, German quotes, a comma and a word order. Other changes
follow no rule, as in real work.
"""

import random
from typing import NamedTuple

_NAMES = (
    *(("Export", "Exportieren"), ("Print", "Drucken"), ("Share", "Teilen"), ("Archive", "Archivieren")),
    *(("Search", "Suchen"), ("Sort", "Sortieren"), ("Rename", "Umbenennen"), ("Restore", "Wiederherstellen")),
    *(("Preview", "Vorschau"), ("History", "Verlauf"), ("Options", "Optionen"), ("Sync", "Abgleichen")),
)
# The source, what the engine writes, and what the post-editor prefers.
_THINGS = (
    ("the folder", "das Verzeichnis", "den Ordner"),
    ("the template", "die Schablone", "die Vorlage"),
    ("the backup", "das Backup", "die Sicherung"),
    *(
        (english, german, german)
        for english, german in [
            *(("the file", "die Datei"), ("the invoice", "die Rechnung"), ("the report", "den Bericht")),
            *(("the image", "das Bild"), ("the table", "die Tabelle"), ("the note", "die Notiz")),
            *(("the contact", "den Kontakt"), ("the calendar", "den Kalender"), ("the project", "das Projekt")),
        ]
    ),
)
# The last is another word for the same, which the post-editor uses now and then.
_VERBS = (
    *(("open", "öffnen", "aufrufen"), ("save", "speichern", "sichern"), ("delete", "löschen", "entfernen")),
    *(("copy", "kopieren", "duplizieren"), ("check", "prüfen", "kontrollieren"), ("send", "senden", "verschicken")),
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
    """No two have the same source."""
    chance, found = random.Random(seed), dict[str, MadeUpSegment]()
    while len(found) < count:
        name, thing, verb = chance.choice(_NAMES), chance.choice(_THINGS), chance.choice(_VERBS)
        number, sentence = chance.randint(2, 90), chance.choice(_SENTENCES)
        whim, lapse = chance.random() < _CHANCE_OF_A_WHIM, chance.random() < _CHANCE_OF_A_LAPSE
        names, things, verbs = (*name, name[1]), (*thing[:2], thing[2 - lapse]), (*verb[:2], verb[1 + whim])
        parts = zip(sentence, names, things, verbs, strict=True)
        row = MadeUpSegment(*(text.format(name=a, thing=b, verb=c, number=number) for text, a, b, c in parts))
        found.setdefault(row.source, row)
    return list(found.values())
