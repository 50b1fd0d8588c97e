"""A small, model-written English-German test set, and a fault of each kind to put into it."""

SOURCES, REFERENCES = map(
    list,
    zip(
        ("Welcome back, {name}.", "Willkommen zurück, {name}."),
        ("Take 5 mg after each meal.", "Nehmen Sie 5 mg nach jeder Mahlzeit."),
        ("Your password has expired.", "Ihr Passwort ist abgelaufen."),
        ("We could not reach the server.", "Wir konnten den Server nicht erreichen."),
        ("Your order will arrive tomorrow morning.", "Ihre Bestellung kommt morgen früh an."),
        ("Please close all the windows first.", "Bitte schließen Sie zuerst alle Fenster."),
        ("The file was moved to another folder.", "Die Datei wurde in einen Ordner verschoben."),
        ("Nobody else can read your messages.", "Niemand sonst kann Ihre Nachrichten lesen."),
        (
            "If you delete your account, we will remove all of your photos and cannot restore"
            " them later, even if you ask us to.",
            "Wenn Sie Ihr Konto löschen, entfernen wir alle Ihre Fotos und können sie später"
            " nicht wiederherstellen, auch wenn Sie uns darum bitten.",
        ),
        ("The parcel weighs 12 kilograms.", "Das Paket wiegt 12 Kilogramm."),
        ("Thank you for your patience.", "Vielen Dank für Ihre Geduld."),
        ("The shop is closed on Sundays.", "Der Laden ist sonntags geschlossen."),
        strict=True,
    ),
)
GLOSSARY = ["source,target", "password,Passwort"]

# The segment, counted from 1, and its faulty translation.
FAULTS = {
    "markup": (1, "Willkommen zurück."),
    "number": (2, "Nehmen Sie 50 mg nach jeder Mahlzeit."),
    "term": (3, "Ihre Losung ist abgelaufen."),
    "empty": (4, ""),
    "untranslated": (5, SOURCES[4]),
    "language": (6, "Пожалуйста, сначала закройте все окна."),
    "repetition": (7, "Die Datei wurde" + " in einen Ordner" * 12),
    "chatter": (8, "Here is the translation: Niemand sonst kann Ihre Nachrichten lesen."),
    "length": (9, "Wenn Sie"),
    "second number": (10, "Das Paket wiegt 21 Kilogramm."),
}


def with_faults(*faults):
    """Return the references, with these `FAULTS` in them."""
    texts = list(REFERENCES)
    for fault in faults:
        segment, text = FAULTS[fault]
        texts[segment - 1] = text
    return texts


def add_releases(history, *outputs, **options):
    """Add these outputs as v1, v2 and so on, and return the history."""
    options = {"references": REFERENCES, "sources": SOURCES, "commit": "c0ffee"} | options
    for number, output in enumerate(outputs, 1):
        history.add(f"v{number}", output, **options)
    return history


def found(result):
    """Return the segment and the kind of each of a result's new errors."""
    return [(error.segment, error.kind) for error in result.violations]
