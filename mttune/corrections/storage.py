"""A model's file: a zip of one JSON header and NumPy's plain arrays. docs/stored-data.md lists them."""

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
from mttune.corrections.features.fluency import Fluency, word_names
from mttune.corrections.features.table import MEANINGS, REVISION
from mttune.corrections.learner import Learner
from mttune.corrections.memory import Memory
from mttune.corrections.probability import Estimator
from mttune.corrections.rebuild import Rebuilt
from mttune.corrections.records import PostEdit
from mttune.corrections.rewrites import TRIGGER_TYPE, Triggers
from mttune.corrections.safeguard import Safeguard
from mttune.corrections.snapshot import Snapshot
from mttune.corrections.sources import SourceHistory
from mttune.corrections.tokens import MARGIN, Lexicon
from mttune.corrections.trees import LEAF, Trees
from mttune.errors import InputError
from mttune.language.lm.model import MARKERS, LanguageModel
from mttune.language.translation_table import TranslationTable
from mttune.support.arrays import Ints
from mttune.support.files import check_format, replacing

FORMAT = 2

_TEXTS = ("raw", "sources", "edited")
_TABLES = ("translations", "raw_translations")
_MODELS = ("edited", "raw", "edited_classes", "raw_classes")
# The arrays of each kind of part, in the order in which its class takes them.
_OF_TEXT = ("ids", "starts")
_OF_TABLE = ("starts", "targets", "forward", "backward")
_OF_MODEL = ("histories", "last_words", "log_probabilities", "backoffs")
_HARDLY_SHRINKING = (
    "keys",
    "rows",
    "forward",
    "backward",
    "probabilities",
)  # how such arrays' names end
_OF_TREES = ("roots", "features", "values", "right_children")


class ModelFile(dict[str, Any]):
    """The arrays by name, each read when it is first asked for."""

    def __init__(self, arrays: Any) -> None:
        self.names = set(arrays)
        self._arrays = arrays
        self.header = json.loads(arrays["header"].tobytes())

    def __missing__(self, name: str) -> Any:
        array = self._arrays[name]
        return array.astype(np.int64) if array.dtype == np.int32 else array

    def optional(self, name: str) -> Any:
        return self[name] if name in self.names else None

    def part(self, name: str, members: Sequence[str]) -> list[Any]:
        return [self[f"{name}.{member}"] for member in members]


@contextmanager
def open_model(path: Path) -> Iterator[ModelFile]:
    """Whatever fails inside shows that the file is damaged."""
    try:
        with np.load(path, allow_pickle=False) as arrays:
            if cause := archive_excess(
                sum(each.file_size for each in arrays.zip.infolist()), path.stat().st_size
            ):
                raise InputError(f"{path}: {cause}")
            file = ModelFile(arrays)
            check_format(path, "corrections model", file.header.get("format"), FORMAT)
            yield file
    except (InputError, MemoryError):
        raise
    except Exception as error:  # zipfile, zlib and NumPy have many ways to reject damaged bytes
        raise InputError(
            f"{path}: not a corrections model, or a damaged one; mttune adapt makes one"
        ) from error


def save_learner(learner: Learner, path: Path, about: Mapping[str, Any]) -> None:
    """Write the model. `about` is the pipeline's, and is only kept here, so that this file alone can be deployed."""
    with (
        replacing(path) as scratch,
        zipfile.ZipFile(scratch, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
    ):
        for name, array in _arrays(learner, about).items():
            if array is None:
                continue
            if array.dtype == np.int64 and np.array_equal(array, array.astype(np.int32)):
                array = array.astype(np.int32)
            archive.compression = (
                zipfile.ZIP_STORED if name.endswith(_HARDLY_SHRINKING) else zipfile.ZIP_DEFLATED
            )
            with archive.open(f"{name}.npy", "w", force_zip64=True) as stream:
                np.save(stream, array, allow_pickle=False)


def _arrays(learner: Learner, about: Mapping[str, Any]) -> dict[str, Any]:
    """Return the file's arrays by name, with None for any that the learner does not have yet."""
    snapshot = learner.snapshot
    estimator = learner.rebuilt.estimator
    header = {
        "format": FORMAT,
        "revision": REVISION,
        "about": about,
        "post_edits": [post_edit.to_json() for post_edit in learner.history],
        "tokens": list(learner.lexicon.numbers),
        "features": list(MEANINGS),
        "rebuilt_at": learner.rebuilt.size,
        "texts": snapshot.texts,
        "counts": {name: getattr(snapshot.fluency, name).counts for name in _MODELS},
    }
    arrays: dict[str, Any] = {}

    def add_part(name: str, part: object, members: Sequence[str]) -> None:
        for member in members:
            arrays[f"{name}.{member}"] = getattr(part, member)

    for name in _TEXTS:
        add_part(name, getattr(snapshot, name), _OF_TEXT)
    for name in _TABLES:
        add_part(name, getattr(snapshot, name), _OF_TABLE)
    for name in _MODELS:
        add_part(f"fluency.{name}", getattr(snapshot.fluency, name), _OF_MODEL)
    if estimator.trees:
        add_part("trees", estimator.trees, _OF_TREES)
    for name, tally in learner.record.tallies.items():
        arrays[f"{name}.keys"], arrays[f"{name}.sums"] = tally.stored()
    return arrays | {
        "header": np.frombuffer(json.dumps(header).encode(), np.uint8),
        "fluency.class_keys": snapshot.fluency.class_keys,
        "triggers": learner.rewrites.settled,
        "new_triggers": learner.rewrites.recent,
        "weights": estimator.weights,
        "job_weights": learner.job_weights,
        "rows": np.vstack(learner.rows) if learner.rows else None,
    }


def load_learner(file: ModelFile, seed: int) -> Learner | None:
    """Read the learner, or return None if it has other features than today's."""
    if file.header["revision"] != REVISION:
        return None
    lexicon = Lexicon(file.header["tokens"])
    history = post_edits_in(file)
    snapshot = _snapshot(file, lexicon)
    trees = _trees(file) if "trees.roots" in file.names else None
    estimator = Estimator(file.optional("weights"), trees)
    rows = file.optional("rows")
    learner = Learner(
        seed,
        history,
        lexicon,
        rewrites=KnownRewrites(
            _triggers(file, "triggers", lexicon), _triggers(file, "new_triggers", lexicon)
        ),
        memory=Memory(history),
        sources=SourceHistory(history),
        rows=[] if rows is None else [rows],
        job_weights=file.optional("job_weights"),
        built=Rebuilt(file.header["rebuilt_at"], snapshot, Safeguard(snapshot, lexicon), estimator),
    )
    for name, tally in learner.record.tallies.items():
        tally.restore(*file.part(name, ("keys", "sums")))
    return learner


def post_edits_in(file: ModelFile) -> list[PostEdit]:
    return [PostEdit.from_json(values) for values in file.header["post_edits"]]


def _snapshot(file: ModelFile, lexicon: Lexicon) -> Snapshot:
    """Read the snapshot. Kernels do not check their indices, so all that they are given is checked here."""
    texts = file.header["texts"]
    size = len(lexicon.numbers)
    sides = {name: Tokens(*file.part(name, _OF_TEXT)) for name in _TEXTS}
    for ids, starts in sides.values():
        _require(len(starts) == len(texts) + 1, (np.diff(starts) >= 2 * MARGIN).all())
        _require(_within(starts, 0, len(ids) + 1), _within(ids, 0, size))

    tables = {name: TranslationTable(*file.part(name, _OF_TABLE)) for name in _TABLES}
    for table in tables.values():
        _require(table.targets.shape == table.forward.shape == table.backward.shape)
        _require(_within(table.starts, 0, len(table.targets) + 1), _within(table.targets, 0, size))

    return Snapshot(
        texts,
        sides["raw"],
        sides["sources"],
        sides["edited"],
        _fluency(file),
        tables["translations"],
        tables["raw_translations"],
    )


def _fluency(file: ModelFile) -> Fluency:
    models = {}
    for name in _MODELS:
        counts = file.header["counts"][name]
        models[name] = LanguageModel(
            word_names(counts[0]), counts, *file.part(f"fluency.{name}", _OF_MODEL)
        )
        _require(models[name].is_sound())
    fluency = Fluency(**models, class_keys=file["fluency.class_keys"])
    classes = len(fluency.class_keys) + len(MARKERS)
    _require(len(fluency.raw.words) == len(fluency.edited.words))
    _require(len(fluency.raw_classes.words) == len(fluency.edited_classes.words) == classes)
    return fluency


def _trees(file: ModelFile) -> Trees:
    """Read the trees. Every step must lead to a later node, so that each descent ends."""
    width = len(MEANINGS)
    roots, features, values, rights = file.part("trees", _OF_TREES)
    splits = np.flatnonzero(features != LEAF)
    _require(
        features.shape == values.shape == rights.shape,
        _within(features, LEAF, width),
        values.dtype == float,
    )
    _require(
        _within(np.append(roots, rights[splits]), 0, len(features)), (rights[splits] > splits).all()
    )
    return Trees(roots, features, values, rights, width)


def _triggers(file: ModelFile, name: str, lexicon: Lexicon) -> Triggers:
    triggers: Triggers = file[name].astype(TRIGGER_TYPE, casting="no")
    _require(*(_within(triggers[side], 0, len(lexicon.numbers)) for side in ("old", "new")))
    _require(_within(triggers["direction"], -1, 2), _within(triggers["offset"], 0, 2))
    return triggers


def _within(values: Ints, least: int, stop: int) -> bool:
    return values.dtype.kind == "i" and bool(((values >= least) & (values < stop)).all())


def _require(*facts: Any) -> None:
    if not all(facts):
        raise ValueError("the parts do not fit together")
