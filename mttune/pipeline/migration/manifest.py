"""Run folders of format 1, as releases 0.1 to 0.3 wrote them. Their manifests listed no files."""

import json
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from mttune.corpus.glossary import Term, glossary_csv
from mttune.corpus.languages import language_code
from mttune.corpus.testset import Corpus
from mttune.corpus.toml_file import read_toml
from mttune.support.files import file_digest

_OUTPUTS = [
    f"{part}{version}.hyp" for part in ("tune", "test") for version in ("", ".start", ".rejected")
]
_RESULT_FILES = ["best.toml", "rejected.toml", "result.json", *_OUTPUTS]
_TUNING_FILES = [
    *("resolved.toml", "request.json", "fine-tuned-model", "tune.jsonl", "test.jsonl"),
    *("moses.ini", "rejected.moses.ini", "marian.yml", "rejected.marian.yml"),
]
_GLOSSARIES = ["glossary.csv", "glossary.tbx"]
_GROWING_FILES = ["post-edits.db", "model.npz"]


def upgraded_manifest(folder: Path, stored: Mapping[str, Any]) -> dict[str, Any]:
    """Return the fields of today's manifest, from one of format 1 and the files beside it."""
    inputs = stored["inputs"]
    kind = "tune"
    if inputs.get("optimizer") == "adapt":
        kind = "adapt"
    elif not inputs:
        kind = "live"

    has_learned = stored.get("has_learned", False)
    signature = _signature(folder) if has_learned else inputs.get("metric", "")
    return {
        "name": stored["name"],
        "kind": kind,
        "inputs": inputs,
        "has_results": stored["has_results"],
        "has_learned": has_learned,
        "folds_in_blocks": stored.get("folds") == "blocks" or not stored["has_results"],
        "basis": stored.get("basis"),
        "metric": None,  # `metric_from_signature` makes it when it is needed
        "raw_text": "|text:raw|" in signature,
        "files": _files(folder, kind, has_learned),
        "code": stored.get("code"),
    }


def _signature(folder: Path) -> str:
    """Return the signature of the metric that `learn` last used, if it has been run."""
    best = folder / "best.toml"
    return str(read_toml(best).get("metric", "")) if best.is_file() else ""


def _files(folder: Path, kind: str, has_learned: bool) -> dict[str, str]:
    """Return the hashes of the run's files. They are taken to be as it wrote them, unless that can be checked."""
    names = list(_RESULT_FILES)
    growing = []
    if kind == "tune":
        names += _TUNING_FILES
    if (folder / "glossary.tbx").exists():  # the two were always written together
        names += _GLOSSARIES
    # A tuned decoder's own model.npz may lie in the folder.
    if kind != "tune" or (folder / "glossary.tbx").exists() or (folder / "post-edits.db").exists():
        growing = _GROWING_FILES

    files = {name: file_digest(folder / name) for name in names if (folder / name).exists()}
    files |= {name: "" for name in growing if (folder / name).exists()}
    # `learn` renewed a tuned run's glossary, but not its result.
    result_has_terms = kind != "tune" or not has_learned
    if "glossary.csv" in files and _glossary_was_edited(folder, result_has_terms):
        files["glossary.csv"] = "edited"
    return files


def _glossary_was_edited(folder: Path, result_has_terms: bool) -> bool:
    """Compare glossary.csv with the result's terms, or else its number of terms with glossary.tbx."""
    lines = (folder / "glossary.csv").read_text("utf-8-sig", errors="replace").splitlines()
    if result_has_terms:
        with suppress(OSError, ValueError, KeyError, TypeError):  # the run may not have finished
            terms = json.loads((folder / "result.json").read_bytes())["adaptation"]["terms"]
            return lines != glossary_csv([Term(**term) for term in terms]).splitlines()
    return len(lines) - 1 != (folder / "glossary.tbx").read_bytes().count(b"<termEntry")


def upgraded_result(stored: Mapping[str, Any]) -> dict[str, Any]:
    """Return a stored result with the fields that early releases did not have."""
    return {"deployed_params": stored.get("params"), "title": stored.get("metric"), **stored}


def upgraded_system_table(stored: Mapping[str, Any], has_basis: bool) -> dict[str, Any]:
    """Return resolved.toml's [system] table, less a default that the user never chose.

    Releases up to 0.3, whose runs record no basis, wrote it out. It would now turn a probe off.
    """
    table = dict(stored)
    if not has_basis and table.get("blank_lines") is False:
        del table["blank_lines"]
    return table


def earlier_inputs(
    inputs: Mapping[str, Any], tuning: Corpus, test: Corpus | None
) -> dict[str, Any]:
    """Return a tuning run's inputs as release 0.1.0 would have recorded them."""
    # It left the hash of an external metric's script out of the signature.
    signatures = json.dumps({key: inputs[key] for key in ("metric", "guards and objectives")})
    earlier: dict[str, Any] = json.loads(re.sub(r"\|script:\w+", "", signatures))
    earlier["tuning data"] = _digest_of_named_columns(tuning)
    earlier["test data"] = _digest_of_named_columns(test) if test else None
    return earlier


def with_short_language_codes(inputs: Mapping[str, Any]) -> dict[str, Any]:
    """Return a run's inputs with one spelling of each language in their signatures.

    Up to release 0.3, ATEC's signature had a less common language as it was given, as `amh` for `am`.
    """
    text = re.sub(
        r"(?<=\|language:)[a-z ]+", lambda name: language_code(name[0]) or "", json.dumps(inputs)
    )
    shortened: dict[str, Any] = json.loads(text)
    return shortened


def _digest_of_named_columns(corpus: Corpus) -> str:
    """Hash a corpus without the sources and document ids that merely came with its references."""
    implied = corpus.provenance.implied
    sources = None if "source" in implied else corpus.sources
    docs = None if "document" in implied else corpus.docs
    return replace(corpus, sources=sources, docs=docs).digest
