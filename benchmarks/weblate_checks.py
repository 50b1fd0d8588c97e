"""Run Weblate's checks on segments, as a peer of mttune's. It needs Weblate's own interpreter.

Weblate is under the GPL, so it is no dependency. This script reads JSON Lines from stdin, each with
`source`, `output`, `source_lang`, `lang`, `is_fluent` and `glossary`. For each it prints the ids of
the checks that fail, as a JSON list.
"""

import json
import os
import re
import sys
import tempfile
from types import SimpleNamespace

# These compare a string with others in Weblate's database, which this script does not have.
NEED_DATABASE = {"inconsistent", "reused", "translated", "plurals", "same-plurals"}
# What Weblate switches on for a Fluent file.
FLUENT_FLAGS = (
    "fluent-type:Message, fluent-target-syntax, fluent-parts, fluent-references,"
    " fluent-target-inner-html, ignore-xml-tags, ignore-xml-invalid"
)


def failed_checks(segment: dict) -> list[str]:
    """Return the ids of the default checks, and of the glossary's, that fail on a segment."""
    from weblate.checks.flags import Flags
    from weblate.checks.models import CHECKS
    from weblate.checks.tests.test_checks import MockTranslation, MockUnit

    source = segment["source"]
    output = segment["output"]
    if not output:
        return ["untranslated"]  # Weblate shows this as a state, and runs no check
    flags = f"check-glossary, {FLUENT_FLAGS}" if segment["is_fluent"] else "check-glossary"
    unit = MockUnit(flags=flags, source=source, target=output, context="message")
    unit.translation = MockTranslation(segment["lang"], segment["source_lang"])
    unit.translation.component.is_glossary = False
    unit.source_unit = SimpleNamespace(source=source, all_flags=unit.all_flags, context="message")

    boundary = "" if segment["source_lang"] == "ja" else r"\b"
    unit.glossary_terms = [
        SimpleNamespace(source=term, target=translation, all_flags=Flags(""))
        for term, translation in segment["glossary"]
        if re.search(f"{boundary}{re.escape(term)}{boundary}", source, re.IGNORECASE)
    ]
    return [
        check_id
        for check_id, check in CHECKS.target.items()
        if check_id not in NEED_DATABASE and check.check_target([source], [output], unit)
    ]


def main() -> None:
    """Set up Weblate without a database, and check each line of stdin."""
    import django

    with tempfile.TemporaryDirectory() as folder:
        os.environ["DJANGO_SETTINGS_MODULE"] = "weblate.settings_test"
        os.environ["CI_BASE_DIR"] = folder
        os.environ["CI_DATABASE"] = "postgresql"  # it is never opened
        django.setup()
        for line in sys.stdin:
            print(json.dumps(failed_checks(json.loads(line))))


if __name__ == "__main__":
    main()
