"""Reading run folders of format 1, as releases 0.1 to 0.3 wrote them.

Their manifests did not say what kind of run they were, nor list its files, so both are inferred.
Their results, configs and recorded *inputs* (what must stay the same for a run to resume) differ a
little too. The file names are spelled out here, since they must not follow later changes.

A run's *kind* is "tune", "adapt", or "live" for one that a pipeline or a server started empty.
`has_learned` says that it has post-edits beyond its inputs. A *basis* records which cached
translations its trials used. A metric's *signature* is its name and `key:value` settings, joined by
`|`.
"""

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

_RESULT_FILES = [
    "best.toml",
    "rejected.toml",
    "result.json",
    "tune.hyp",
    "tune.start.hyp",
    "tune.rejected.hyp",
    "test.hyp",
    "test.start.hyp",
    "test.rejected.hyp",
]
_TUNING_FILES = [
    "resolved.toml",
    "request.json",
    "fine-tuned-model",
    "tune.jsonl",
    "test.jsonl",
    "moses.ini",
    "rejected.moses.ini",
    "marian.yml",
    "rejected.marian.yml",
]
_GLOSSARIES = ["glossary.csv", "glossary.tbx"]
# The log and the model change as post-edits arrive, so a manifest lists them without a hash.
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
    signature = _last_metric_signature(folder) if has_learned else inputs.get("metric", "")
    return {
        "name": stored["name"],
        "kind": kind,
        "inputs": inputs,
        "has_results": stored["has_results"],
        "has_learned": has_learned,
        # Early runs made folds of single segments. One without results has none to keep.
        "folds_in_blocks": stored.get("folds") == "blocks" or not stored["has_results"],
        "basis": stored.get("basis"),
        "metric": None,  # `metric_from_signature` recreates it when it is needed
        "raw_text": "|text:raw|" in signature,
        "files": _infer_files(folder, kind, has_learned),
        "code": stored.get("code"),
    }


def _last_metric_signature(folder: Path) -> str:
    """Return the metric's signature in best.toml, which `learn` renews, or "" if there is none."""
    best = folder / "best.toml"
    return str(read_toml(best).get("metric", "")) if best.is_file() else ""


def _infer_files(folder: Path, kind: str, has_learned: bool) -> dict[str, str]:
    """Return the manifest's `files`: the hash of each file that the run must have written.

    Each is assumed to be unedited, except glossary.csv, which can be checked.
    """
    has_glossaries = (folder / "glossary.tbx").exists()  # the two were always written together
    names = list(_RESULT_FILES)
    if kind == "tune":
        names += _TUNING_FILES
    if has_glossaries:
        names += _GLOSSARIES
    files = {name: file_digest(folder / name) for name in names if (folder / name).exists()}

    # In a tuning run without corrections, a model.npz would be the user's own decoder's.
    has_corrections = kind != "tune" or has_glossaries or (folder / "post-edits.db").exists()
    if has_corrections:
        files |= {name: "" for name in _GROWING_FILES if (folder / name).exists()}

    # `learn` renewed a tuned run's glossary, but not its result.
    result_has_terms = kind != "tune" or not has_learned
    if "glossary.csv" in files and _glossary_was_edited(folder, result_has_terms):
        files["glossary.csv"] = "edited"  # this matches no hash, so the file is not overwritten
    return files


def _glossary_was_edited(folder: Path, result_has_terms: bool) -> bool:
    """Return whether glossary.csv differs from the terms in result.json.

    Where those are out of date or unreadable, only its number of terms is compared, with
    glossary.tbx. `result_has_terms` says that they are up to date.
    """
    lines = (folder / "glossary.csv").read_text("utf-8-sig", errors="replace").splitlines()
    if result_has_terms:
        with suppress(OSError, ValueError, KeyError, TypeError):  # the run may not have finished
            result = json.loads((folder / "result.json").read_bytes())
            terms = [Term(**term) for term in result["adaptation"]["terms"]]
            return lines != glossary_csv(terms).splitlines()
    terms_in_csv = len(lines) - 1  # less the header
    terms_in_tbx = (folder / "glossary.tbx").read_bytes().count(b"<termEntry")
    return terms_in_csv != terms_in_tbx


def upgraded_result(stored: Mapping[str, Any]) -> dict[str, Any]:
    """Return the content of a result.json, with defaults for the keys that early ones lack."""
    return {"deployed_params": stored.get("params"), "title": stored.get("metric"), **stored}


def upgraded_system_table(stored: Mapping[str, Any], has_basis: bool) -> dict[str, Any]:
    """Return resolved.toml's [system] table, without a `blank_lines = false` that was a default.

    Releases up to 0.3 wrote that default out, and today it would turn off the probe for whether
    blank lines are needed. `has_basis` says that the manifest has a `basis`, which theirs lack.
    """
    table = dict(stored)
    if not has_basis and table.get("blank_lines") is False:
        del table["blank_lines"]
    return table


def earlier_inputs(
    inputs: Mapping[str, Any], tuning: Corpus, test: Corpus | None
) -> dict[str, Any]:
    """Return those of a tuning run's inputs that release 0.1.0 recorded otherwise, in its way.

    `inputs` are as today's release records them. A stored input that matches either is unchanged.
    """
    # It left the hash of an external metric's script out of the signature.
    signatures = json.dumps({key: inputs[key] for key in ("metric", "guards and objectives")})
    earlier: dict[str, Any] = json.loads(re.sub(r"\|script:\w+", "", signatures))
    earlier["tuning data"] = digest_of_named_columns(tuning)
    earlier["test data"] = digest_of_named_columns(test) if test else None
    return earlier


def with_short_language_codes(inputs: Mapping[str, Any]) -> dict[str, Any]:
    """Return a run's inputs with the standard short code for each language in their signatures.

    Up to release 0.3, ATEC's signature had a less common language as the user gave it, such as
    `amh` for `am`.
    """
    language_field = r"(?<=\|language:)[a-z ]+"
    text = re.sub(language_field, lambda match: language_code(match[0]) or "", json.dumps(inputs))
    shortened: dict[str, Any] = json.loads(text)
    return shortened


def digest_of_named_columns(corpus: Corpus) -> str:
    """Hash a corpus without any sources and document ids that the user did not name.

    Those are `implied`: they were found in the file of references.
    """
    implied = corpus.provenance.implied
    sources = None if "source" in implied else corpus.sources
    docs = None if "document" in implied else corpus.docs
    return replace(corpus, sources=sources, docs=docs).digest
