"""A system declares what it can do, and no caller asks what it is."""

import ast
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

import mttune
from mttune.pipeline.config.loading import NBEST, load_system
from mttune.pipeline.config.reading import load_config
from mttune.pipeline.decoding.cache import Cache
from mttune.pipeline.decoding.decoder import Decoder
from mttune.pipeline.decoding.store import TranslationStore
from mttune.systems.base import Reply
from mttune.systems.registry import SYSTEMS
from mttune.systems.usage import Usage

PACKAGE = Path(mttune.__file__).parent
KINDS = {NBEST, *SYSTEMS.built_in}
CLASSES = {
    ancestor.__name__
    for kind in SYSTEMS.built_in
    for ancestor in SYSTEMS.find(kind).__mro__
    if issubclass(ancestor, mttune.System)
}


def placeholder_names(node):
    return {getattr(part, "id", None) or getattr(part, "attr", None) for part in ast.walk(node)}


def is_a_test_of_a_system(node):
    """Return whether an expression asks for a system's class, or reads or compares its kind."""
    match node:
        case (
            ast.Call(func=ast.Name(id="isinstance" | "issubclass"), args=[_, classes])
            | ast.MatchClass(cls=classes)
        ):
            return bool(placeholder_names(classes) & CLASSES)
        case ast.Call(
            func=ast.Attribute(value=table, attr="get"), args=[ast.Constant(value="kind"), *_]
        ):
            return "system" in placeholder_names(table)
        case ast.Subscript(value=table, slice=ast.Constant(value="kind")):
            return "system" in placeholder_names(table)
        case ast.Compare(left=left, comparators=others):
            operands = {
                ast.unparse(operand).removesuffix(".name").rpartition(".")[2]
                for operand in [left, *others]
            }
            texts = {part.value for part in ast.walk(node) if isinstance(part, ast.Constant)}
            return bool(
                operands & {*CLASSES, "NBEST"}
                or ("system" in placeholder_names(node) and texts & KINDS)
            )
    return False


def functions_that_test_a_system(source):
    tree = ast.parse(source)
    return {
        getattr(top, "name", "")
        for top in tree.body
        if any(map(is_a_test_of_a_system, ast.walk(top)))
    }


@pytest.mark.slow
def test_only_the_loader_reads_a_systems_kind():
    found = {
        (path.relative_to(PACKAGE).as_posix(), name)
        for path in PACKAGE.rglob("*.py")
        for name in functions_that_test_a_system(path.read_text("utf-8"))
    }
    assert found == {
        ("pipeline/config/loading.py", "_kind"),
        ("pipeline/config/loading.py", "is_pool"),
    }


@pytest.mark.parametrize(
    "test",
    [
        "isinstance(live.system, Http)",
        "issubclass(found, (int, beam_search.BeamSearch))",
        "type(system) is Command",
        "kind == loading.NBEST",
        "kind != HuggingFace.name",
        "live.system.name in ('http', 'other')",
        "LIMITS.get(config.system.get('kind', ''))",
        "config.system['kind']",
    ],
)
def test_the_scan_finds_each_way_to_ask(test):
    assert functions_that_test_a_system(f"def caller():\n    return {test}") == {"caller"}


@dataclass(frozen=True)
class Polisher(mttune.System):
    """Puts its draft in capitals, for a token a character."""

    name = "polisher"
    is_metered = True
    takes_draft = True

    def translate(self, sources, values):
        raise AssertionError("it needs drafts")

    def reply_to(self, batch):
        by_place = {place: Usage(1, len(draft)) for place, draft in enumerate(batch.drafts)}
        usage = sum(by_place.values(), Usage())
        return Reply(
            [draft.upper() for draft in batch.drafts],
            2.0 * len(by_place),
            usage,
            usage_by_segment=by_place,
        )


def test_drafts_reach_a_system_and_the_cache_keeps_their_time_and_usage():
    config, origin = load_config({"system": {"kind": f"{__name__}:Polisher"}})
    store = TranslationStore.from_config(Cache(None), config)

    def translate(drafts):
        corpus = mttune.Corpus([(), ()], ["same", "same"], drafts=drafts)
        return Decoder(load_system(config, origin), config, corpus, store).translate(
            corpus, np.arange(2), {}
        )

    first = translate(["ab", "cde"])
    assert (first.texts, first.seconds, first.usage) == (["AB", "CDE"], 4.0, Usage(2, 5))
    assert translate(["ab", "cde"]) == first
    assert translate(["ab", "f"]).texts == ["AB", "F"]
    assert store.meter.used == Usage(3, 6)
    with pytest.raises(mttune.InputError, match="corrects drafts"):
        translate(None)


def test_the_shares_of_a_request_add_up():
    shares = Usage(1, 100, 7, 6).shared_among(["a", "bb", "ccc"])
    assert [share.characters for share in shares] == [1, 2, 3]
    assert sum(shares, Usage()) == Usage(1, 100, 7, 6)
