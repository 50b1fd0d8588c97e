"""Synthetic English-German post-edits of a made-up help text, for the demo and the tests.

Segments are put together at random from model-written templates and words. The simulated
post-editor has habits that can be learned: three terms, German quotation marks, a comma and a word
order. Other changes follow no rule, as in real work.
"""

import random
from typing import NamedTuple

# Labels in the user interface: English, German.
_LABELS = (
    ("Export", "Exportieren"),
    ("Print", "Drucken"),
    ("Share", "Teilen"),
    ("Archive", "Archivieren"),
    ("Search", "Suchen"),
    ("Sort", "Sortieren"),
    ("Rename", "Umbenennen"),
    ("Restore", "Wiederherstellen"),
    ("Preview", "Vorschau"),
    ("History", "Verlauf"),
    ("Options", "Optionen"),
    ("Sync", "Abgleichen"),
)
# English, what the engine writes, and what the post-editor prefers. The first three differ.
_OBJECTS = (
    ("the folder", "das Verzeichnis", "den Ordner"),
    ("the template", "die Schablone", "die Vorlage"),
    ("the backup", "das Backup", "die Sicherung"),
    ("the file", "die Datei", "die Datei"),
    ("the invoice", "die Rechnung", "die Rechnung"),
    ("the report", "den Bericht", "den Bericht"),
    ("the image", "das Bild", "das Bild"),
    ("the table", "die Tabelle", "die Tabelle"),
    ("the note", "die Notiz", "die Notiz"),
    ("the contact", "den Kontakt", "den Kontakt"),
    ("the calendar", "den Kalender", "den Kalender"),
    ("the project", "das Projekt", "das Projekt"),
)
# English, what the engine writes, and a synonym that the post-editor sometimes uses.
_VERBS = (
    ("open", "öffnen", "aufrufen"),
    ("save", "speichern", "sichern"),
    ("delete", "löschen", "entfernen"),
    ("copy", "kopieren", "duplizieren"),
    ("check", "prüfen", "kontrollieren"),
    ("send", "senden", "verschicken"),
    ("edit", "bearbeiten", "ändern"),
    ("move", "verschieben", "verlegen"),
)
# Templates of the source, the raw MT output and the post-edit.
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

_SYNONYM_PROBABILITY = 0.25  # that the post-editor changes a verb that was right
_MISSED_TERM_PROBABILITY = 0.08  # that the post-editor leaves a term as the engine wrote it


class MadeUpSegment(NamedTuple):
    """One synthetic segment."""

    source: str
    raw: str  # the MT output
    edited: str  # its post-edit


def made_up_post_edits(count: int, seed: int = 0) -> list[MadeUpSegment]:
    """Return random segments with their raw output and post-edit. No two have the same source."""
    rng = random.Random(seed)
    by_source: dict[str, MadeUpSegment] = {}
    while len(by_source) < count:
        segment = _random_segment(rng)
        by_source.setdefault(segment.source, segment)
    return list(by_source.values())


def _random_segment(rng: random.Random) -> MadeUpSegment:
    """Fill a random template with a random label, object, verb and number.

    The post-edit sometimes has a synonym of the verb, or keeps the engine's term for the object.
    """
    name, translated_name = rng.choice(_LABELS)
    thing, raw_thing, edited_thing = rng.choice(_OBJECTS)
    verb, raw_verb, synonym = rng.choice(_VERBS)
    number = rng.randint(2, 90)
    source, raw, edited = rng.choice(_SENTENCES)

    edited_verb = synonym if rng.random() < _SYNONYM_PROBABILITY else raw_verb
    if rng.random() < _MISSED_TERM_PROBABILITY:
        edited_thing = raw_thing

    return MadeUpSegment(
        source.format(name=name, thing=thing, verb=verb, number=number),
        raw.format(name=translated_name, thing=raw_thing, verb=raw_verb, number=number),
        edited.format(name=translated_name, thing=edited_thing, verb=edited_verb, number=number),
    )
