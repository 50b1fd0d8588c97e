"""Saving a learner to a model file, and loading it again.

The file is an `.npz`: a zip of plain NumPy arrays, one of which holds a JSON header. Nothing is
pickled. docs/stored-data.md lists the arrays. An object that is made of several arrays is a *part*,
and they are named "part.member", such as "trees.roots".

The Numba kernels that use these arrays do not check their indices, so loading checks them all.

The *learner* is all that has been learned about correcting MT output from post-edits. It has:

- a *lexicon*, which gives each token an id;
- *triggers*, which are the learned rewrites with the tokens to search for. The `settled` ones have
  survived a pruning, and the `recent` ones were added since;
- *tallies*, which are hash tables of running counts, as keys and a row of sums for each;
- *text models*: the tokenised raw output, sources and post-edits (`edited`), translation tables,
  and language models of words and of word classes (`fluency`);
- an *estimator* of the probability that an edit is made, which is a logistic regression
  (`weights`) and gradient-boosted trees. `training_rows` are its training data, and `job_weights`
  take the place of its weights for text that is corrected as a whole job.

The text models and the estimator date from the last *rebuild*, the learner's periodic refit. FORMAT
is the version of the file's layout, and REVISION that of the estimator's features.
"""

import json
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from mttune.corpus.limits import archive_excess
from mttune.corpus.tokens import Tokens
from mttune.corrections.candidates import KnownRewrites
from mttune.corrections.features.fluency import FluencyModels, placeholder_words
from mttune.corrections.features.table import MEANINGS, REVISION
from mttune.corrections.learner import Learner
from mttune.corrections.memory import Memory
from mttune.corrections.probability import Estimator
from mttune.corrections.rebuild import RebuildResult
from mttune.corrections.records import PostEdit
from mttune.corrections.rewrites import TRIGGER_TYPE, Triggers
from mttune.corrections.safeguard import Safeguard
from mttune.corrections.sources import SourceHistory
from mttune.corrections.text_models import TextModels
from mttune.corrections.tokens import MARGIN, Lexicon
from mttune.corrections.trees import LEAF, Trees
from mttune.errors import InputError
from mttune.language.lm.model import MARKERS, LanguageModel
from mttune.language.translation_table import TranslationTable
from mttune.support.arrays import Ints
from mttune.support.files import atomic_write, check_format

FORMAT = 2

# The parts of the text models. Each name is both an attribute and the name in the file.
_TEXT_PARTS = ("raw", "sources", "edited")
_TRANSLATION_TABLE_PARTS = ("translations", "raw_translations")
_LANGUAGE_MODEL_PARTS = ("edited", "raw", "edited_classes", "raw_classes")
# The members of each kind of part, in the order in which its class takes them.
_TEXT_MEMBERS = ("ids", "starts")
_TRANSLATION_TABLE_MEMBERS = ("starts", "targets", "forward", "backward")
_LANGUAGE_MODEL_MEMBERS = ("histories", "last_words", "log_probabilities", "backoffs")
_TREE_MEMBERS = ("roots", "features", "values", "right_children")
_TALLY_MEMBERS = ("keys", "sums")

# Arrays whose names end like this hardly compress, and are stored as they are.
_UNCOMPRESSED_ENDINGS = ("keys", "rows", "forward", "backward", "probabilities")


class ModelFile:
    """An open model file. An array is read from the disk only when it is asked for."""

    def __init__(self, arrays: Any) -> None:
        """Wrap the archive that `np.load` returned, and read its header.

        The header is UTF-8 JSON, stored as an array of bytes. `names` lists the archive's arrays.
        """
        self.names = set(arrays)
        self._arrays = arrays
        self.header = json.loads(arrays["header"].tobytes())

    def read(self, name: str) -> Any:
        """Return an array. Integers that were saved in 32 bits are widened to 64 again.

        `_write_array` narrows them to save space. Raise KeyError if the file has no such array.
        """
        array = self._arrays[name]
        return array.astype(np.int64) if array.dtype == np.int32 else array

    def read_optional(self, name: str) -> Any:
        """Return an array, or None if the file does not have it.

        An array is left out if the learner did not have it yet, such as weights before the first
        fit.
        """
        return self.read(name) if name in self.names else None

    def read_part(self, part: str, members: Sequence[str]) -> list[Any]:
        """Return the array "part.member" for each of `members`."""
        return [self.read(f"{part}.{member}") for member in members]


@contextmanager
def open_model(path: Path) -> Iterator[ModelFile]:
    """Open a model file. Raise InputError if it is too large, of another format, or damaged.

    Any other error inside the `with` block is taken to mean that the file is damaged too.
    """
    try:
        with np.load(path, allow_pickle=False) as arrays:
            unpacked_size = sum(entry.file_size for entry in arrays.zip.infolist())
            # Refuse a zip bomb before unpacking it. The result is the reason, or None.
            size_problem = archive_excess(unpacked_size, path.stat().st_size)
            if size_problem:
                raise InputError(f"{path}: {size_problem}")
            file = ModelFile(arrays)
            # This accepts older formats too, so the caller must look at the header's "format".
            check_format(path, "corrections model", file.header.get("format"), FORMAT)
            yield file
    except (InputError, MemoryError):
        raise
    except Exception as error:  # zipfile, zlib and NumPy have many ways to reject damaged bytes
        raise InputError(
            f"{path}: not a corrections model, or a damaged one; mttune adapt makes one"
        ) from error


def save_learner(learner: Learner, path: Path, about: Mapping[str, Any]) -> None:
    """Write the learner to a model file, which replaces `path` once it is complete.

    `about` is the run's other settings, as plain data for JSON. They go into the header, so that
    the file can be deployed alone.
    """
    with (
        atomic_write(path) as scratch,
        zipfile.ZipFile(scratch, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
    ):
        for name, array in _collect_arrays(learner, about).items():
            if array is not None:
                _write_array(archive, name, array)


def _write_array(archive: zipfile.ZipFile, name: str, array: Any) -> None:
    """Add an array to the archive. 64-bit integers are written in 32 bits if they all fit."""
    if array.dtype == np.int64 and np.array_equal(array, array.astype(np.int32)):
        array = array.astype(np.int32)
    # `archive.open` takes the method of compression from this attribute.
    if name.endswith(_UNCOMPRESSED_ENDINGS):
        archive.compression = zipfile.ZIP_STORED
    else:
        archive.compression = zipfile.ZIP_DEFLATED
    with archive.open(f"{name}.npy", "w", force_zip64=True) as stream:
        np.save(stream, array, allow_pickle=False)


def _collect_arrays(learner: Learner, about: Mapping[str, Any]) -> dict[str, Any]:
    """Return the file's arrays by name, with None for any that the learner does not have yet.

    `about` is the run's other settings, for the header. The names are part of the file's format, so
    some differ from the attributes that they hold.
    """
    models = learner.text_models
    estimator = learner.last_rebuild.estimator
    header_json = json.dumps(_header(learner, about))

    arrays: dict[str, Any] = {}
    for name in _TEXT_PARTS:
        arrays |= _part_arrays(name, getattr(models, name), _TEXT_MEMBERS)
    for name in _TRANSLATION_TABLE_PARTS:
        arrays |= _part_arrays(name, getattr(models, name), _TRANSLATION_TABLE_MEMBERS)
    for name in _LANGUAGE_MODEL_PARTS:
        language_model = getattr(models.fluency, name)
        arrays |= _part_arrays(f"fluency.{name}", language_model, _LANGUAGE_MODEL_MEMBERS)
    if estimator.trees:
        arrays |= _part_arrays("trees", estimator.trees, _TREE_MEMBERS)
    for name, tally in learner.statistics.tallies.items():
        keys, sums = tally.stored()
        arrays[f"{name}.keys"] = keys
        arrays[f"{name}.sums"] = sums
    return arrays | {
        "header": np.frombuffer(header_json.encode(), np.uint8),
        # What each word class stands for: a common token, or a word ending.
        "fluency.class_keys": models.fluency.class_keys,
        "triggers": learner.rewrites.settled,
        "new_triggers": learner.rewrites.recent,
        "weights": estimator.weights,
        "job_weights": learner.job_weights,
        "rows": np.vstack(learner.training_rows) if learner.training_rows else None,
    }


def _header(learner: Learner, about: Mapping[str, Any]) -> dict[str, Any]:
    """Return the file's JSON header: the versions, the run's settings, and all that is text."""
    models = learner.text_models
    n_gram_counts = {name: getattr(models.fluency, name).counts for name in _LANGUAGE_MODEL_PARTS}
    return {
        "format": FORMAT,
        "revision": REVISION,
        "about": about,
        "post_edits": [post_edit.to_json() for post_edit in learner.history],
        "tokens": list(learner.lexicon.ids_by_key),  # in order of id
        "features": list(MEANINGS),  # their names, in the order of the columns
        "rebuilt_at": learner.last_rebuild.history_size,  # the number of post-edits by then
        "texts": models.search_texts,  # what similar segments are searched by
        "counts": n_gram_counts,  # for each language model, its number of n-grams of each order
    }


def _part_arrays(name: str, part: object, members: Sequence[str]) -> dict[str, Any]:
    """Return these attributes of `part`, each under the name "name.member"."""
    return {f"{name}.{member}": getattr(part, member) for member in members}


def load_learner(file: ModelFile, seed: int) -> Learner | None:
    """Return the learner in a model file, or None if its features are of another revision.

    Raise ValueError if its arrays are inconsistent, which `open_model` reports as damage. On None,
    the caller must learn the post-edits again. `seed` is for training the trees at later rebuilds.
    """
    if file.header["revision"] != REVISION:
        return None
    lexicon = Lexicon(file.header["tokens"])
    history = post_edits_in(file)
    # The safeguard, the exact matches (`Memory`) and the record of sources are not stored, but are
    # worked out again from the text models and the history.
    models = _read_text_models(file, lexicon)
    trees = _read_trees(file) if "trees.roots" in file.names else None
    rebuilt = RebuildResult(
        history_size=file.header["rebuilt_at"],
        text_models=models,
        safeguard=Safeguard(models, lexicon),
        estimator=Estimator(file.read_optional("weights"), trees),
    )
    rewrites = KnownRewrites(
        settled=_read_triggers(file, "triggers", lexicon),
        recent=_read_triggers(file, "new_triggers", lexicon),
    )
    training_rows = file.read_optional("rows")
    learner = Learner(
        seed=seed,
        history=history,
        lexicon=lexicon,
        rewrites=rewrites,
        memory=Memory(history),
        sources=SourceHistory(history),
        training_rows=[] if training_rows is None else [training_rows],
        job_weights=file.read_optional("job_weights"),
        rebuild_result=rebuilt,
    )
    for name, tally in learner.statistics.tallies.items():
        keys, sums = file.read_part(name, _TALLY_MEMBERS)
        tally.restore(keys, sums)
    return learner


def post_edits_in(file: ModelFile) -> list[PostEdit]:
    """Return the post-edits that a model was learned from, which its header holds in order."""
    return [PostEdit.from_json(values) for values in file.header["post_edits"]]


def _read_text_models(file: ModelFile, lexicon: Lexicon) -> TextModels:
    """Read and check the tokenised post-edits, the language models and the translation tables."""
    # For each segment, the text by which similar ones are found: its source, or its raw output.
    search_texts = file.header["texts"]
    segment_count = len(search_texts)
    return TextModels(
        search_texts=search_texts,
        raw=_read_text(file, "raw", segment_count, lexicon),
        sources=_read_text(file, "sources", segment_count, lexicon),
        edited=_read_text(file, "edited", segment_count, lexicon),
        fluency=_read_fluency_models(file),
        # From the sources to the post-edits, and from the sources to the raw output.
        translations=_read_translation_table(file, "translations", lexicon),
        raw_translations=_read_translation_table(file, "raw_translations", lexicon),
    )


def _read_text(file: ModelFile, name: str, segment_count: int, lexicon: Lexicon) -> Tokens:
    """Read one side of the post-edits as token ids. Each segment must have room for its margins.

    `name` is "raw", "sources" or "edited". Segment i is `ids[starts[i]:starts[i + 1]]`, and its
    margins are MARGIN markers at either end. Raise ValueError if a check fails.
    """
    ids, starts = file.read_part(name, _TEXT_MEMBERS)
    _require(len(starts) == segment_count + 1)
    _require((np.diff(starts) >= 2 * MARGIN).all())
    _require_in_range(starts, 0, len(ids) + 1)
    _require_in_range(ids, 0, lexicon.size)
    return Tokens(ids, starts)


def _read_translation_table(file: ModelFile, name: str, lexicon: Lexicon) -> TranslationTable:
    """Read a translation table, and check its shapes and indices.

    Source word s has the entries `starts[s]:starts[s + 1]`. Each entry has a target word's id, and
    its probability in each direction. Raise ValueError if a check fails.
    """
    starts, targets, forward, backward = file.read_part(name, _TRANSLATION_TABLE_MEMBERS)
    _require(targets.shape == forward.shape == backward.shape)
    _require_in_range(starts, 0, len(targets) + 1)
    _require_in_range(targets, 0, lexicon.size)
    return TranslationTable(starts, targets, forward, backward)


def _read_fluency_models(file: ModelFile) -> FluencyModels:
    """Read the four language models, and check each and that their vocabularies agree.

    There is a model of the post-edits and one of raw output, each over words and over word classes.
    Raise ValueError if a check fails.
    """
    models = {}
    for name in _LANGUAGE_MODEL_PARTS:
        n_gram_counts = file.header["counts"][name]  # by order, so the first is the vocabulary size
        arrays = file.read_part(f"fluency.{name}", _LANGUAGE_MODEL_MEMBERS)
        # The models are only ever given token ids, so dummy words stand in for their vocabulary.
        models[name] = LanguageModel(placeholder_words(n_gram_counts[0]), n_gram_counts, *arrays)
        _require(models[name].is_consistent())

    fluency = FluencyModels(**models, class_keys=file.read("fluency.class_keys"))
    # There is a key for each class, and the unknown, begin and end markers are classes too.
    class_count = len(fluency.class_keys) + len(MARKERS)
    _require(len(fluency.raw.words) == len(fluency.edited.words))
    _require(len(fluency.raw_classes.words) == len(fluency.edited_classes.words) == class_count)
    return fluency


def _read_trees(file: ModelFile) -> Trees:
    """Read the gradient-boosted trees, and check that every path through them ends at a leaf.

    `roots` has each tree's first node. The other arrays have, for each node, the feature that it
    tests or LEAF (-1), its threshold or output, and its right child. A left child is the next node.
    Raise ValueError if a check fails.
    """
    feature_count = len(MEANINGS)
    roots, features, values, right_children = file.read_part("trees", _TREE_MEMBERS)
    _require(features.shape == values.shape == right_children.shape)
    _require(values.dtype == float)
    _require_in_range(features, LEAF, feature_count)

    splits = np.flatnonzero(features != LEAF)
    _require_in_range(np.append(roots, right_children[splits]), 0, len(features))
    _require((right_children[splits] > splits).all())  # so there is no cycle
    return Trees(roots, features, values, right_children, feature_count)


def _read_triggers(file: ModelFile, name: str, lexicon: Lexicon) -> Triggers:
    """Read an array of learned rewrites, and check its type, token ids and offsets.

    "old" and "new" are token ids. "direction" is -1 or 1 for a move and otherwise 0, and "offset"
    is 0 or 1. Raise ValueError if a check fails, or TypeError if the type is wrong.
    """
    triggers: Triggers = file.read(name).astype(TRIGGER_TYPE, casting="no")
    _require_in_range(triggers["old"], 0, lexicon.size)
    _require_in_range(triggers["new"], 0, lexicon.size)
    _require_in_range(triggers["direction"], -1, 2)
    _require_in_range(triggers["offset"], 0, 2)
    return triggers


def _require_in_range(values: Ints, least: int, stop: int) -> None:
    """Raise ValueError unless all the values are integers in `range(least, stop)`."""
    _require(values.dtype.kind == "i")
    _require(((values >= least) & (values < stop)).all())


def _require(condition: Any) -> None:
    """Raise ValueError unless a condition on the file's arrays holds.

    `open_model` reports the error to the user as a damaged file.
    """
    if not condition:
        raise ValueError("the parts do not fit together")
