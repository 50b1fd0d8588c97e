"""The schema of a tuning config, reading one, and the messages for keys that are wrong.

Each TOML table is a Pydantic model whose fields are its keys. `docs/config.md` describes them all.
Nothing that a config names is loaded here: `loading.py` does that.

The *baseline* is the system with its parameters as they were before tuning. A file's name may end
in `#PART`, which selects a column, a sheet or a language.
"""

import os
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, TypeAlias, get_args

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from mttune.corpus.formats.bundles import CAT_SUFFIXES
from mttune.corpus.read_options import ReadKeywords, ReadOptions
from mttune.corpus.text import STDIN, read_lines
from mttune.corpus.toml_file import read_toml
from mttune.errors import InputError, error_at, unknown_name_error
from mttune.metrics.trust import Trust
from mttune.pipeline.config.optuna_objects import distribution_keys, is_distribution, is_sampler
from mttune.support.files import PathLike, split_part

if TYPE_CHECKING:
    from optuna.samplers import BaseSampler

# A TOML file, or the same content as a dictionary.
ConfigSource: TypeAlias = PathLike | Mapping[str, Any]

Optimizer: TypeAlias = Literal["risk", "mert", "optuna", "black-box"]
OPTIMIZERS = get_args(Optimizer)
SAMPLER_NAMES = ("tpe", "cmaes", "surrogate", "nsga2", "random")

# The rules that `choose` can name: the best score, or the least of another objective.
BEST_TRIAL = "best"
OBJECTIVE_OF_CHOICE = {"fastest": "latency", "cheapest": "cost"}

_FREE_TABLES = ("system", "params", "prices")  # whose keys are not fixed
_DATA_SUFFIXES = (".csv", ".tsv", ".xlsx", ".ods", ".jsonl", *CAT_SUFFIXES)
# For each of Pydantic's errors of type, what the user should have written.
_EXPECTED_BY_ERROR_TYPE = {
    "model_type": "a table",
    "dict_type": "a table",
    "list_type": "a list",
    "string_type": "text in quotes",
    "int_type": "a whole number",
    "float_type": "a number",
    "bool_type": "true or false",
    "callable_type": "a function",
}


def _path_as_text(value: Any) -> Any:
    """Return a path object as a string, and any other value unchanged."""
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _as_list(value: Any) -> Any:
    """Return a list, so that a single value may stand for a list of one."""
    return list(value) if isinstance(value, list | tuple) else [value]


File = Annotated[str, BeforeValidator(_path_as_text)]
Files = Annotated[list[File], BeforeValidator(_as_list)]
# A spec such as "bleu:tokenize=none", a fitted metric's file, or a table of a name and settings.
MetricConfig = Annotated[str | dict[str, Any], BeforeValidator(_path_as_text)]
Number = Annotated[float, Field(allow_inf_nan=False)]


class _Table(BaseModel):
    """The base of all tables. It refuses unknown keys, and converts no value to another type."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, defer_build=True)


class DataConfig(_Table):
    """[tune] or [test]: the files of one data set."""

    source: File | None = None
    references: Files = []
    docs: File | None = None  # a document id for each segment
    nbest: Files = []  # fixed n-best lists, in place of a system that decodes


class ParamConfig(_Table):
    """One entry of [params]: a parameter's baseline value, and where to search."""

    start: Any = None  # the baseline's value
    low: Number | int | None = None
    high: Number | int | None = None
    log: bool | None = None  # search on a logarithmic scale
    step: Annotated[Number | int, Field(gt=0)] | None = None  # between the values that are tried
    choices: Annotated[list[str | bool | int | Number], Field(min_length=1)] | None = None
    frozen: bool = False  # keep it at its baseline value


class DistributionConfig(ParamConfig):
    """An entry of [params] that was an Optuna distribution, whose first choice is no baseline."""


def _expand_param_shorthand(value: Any) -> Any:
    """Return an entry of [params] as a table. A bare list holds choices; a bare value is fixed.

    An Optuna distribution may stand alone, or under `distribution` in a table with its `start`.
    """
    if isinstance(value, list):
        return {"choices": value}
    if is_distribution(value):
        value = {"distribution": value}
    if not isinstance(value, dict):
        return {"start": value, "frozen": True}
    if is_distribution(value.get("distribution")):
        table = dict(value)
        return DistributionConfig(**distribution_keys(table.pop("distribution")) | table)
    return value


class ConstraintConfig(_Table):
    """One entry of [guards]: the limits of a constraint that a trial must meet to win."""

    min: Number | None = None
    max: Number | None = None
    max_loss: Number | None = None  # how much worse than the baseline's its figure may be


class ConstraintsConfig(_Table):
    """[guards]: the constraints on a search, by the figure that each limits."""

    # Any other key names an objective or a metric, which `objectives.py` checks.
    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, ConstraintConfig] = Field(init=False)

    defaults: bool = True  # whether the default constraints apply too
    length_ratio: ConstraintConfig | None = None
    second_metric: ConstraintConfig | None = None
    latency: ConstraintConfig | None = None


class PriceConfig(_Table):
    """One entry of [prices]: a model's price for a million tokens, or a million characters."""

    input: Annotated[Number, Field(ge=0)]
    output: Annotated[Number, Field(ge=0)] | None = None  # None where characters are counted


def _check_sampler(value: Any) -> Any:
    """Return a sampler's name or an Optuna sampler, and raise ValueError for anything else."""
    if value is None or value in SAMPLER_NAMES or is_sampler(value):
        return value
    if isinstance(value, str):
        raise ValueError(unknown_name_error("sampler", value, SAMPLER_NAMES))
    raise ValueError(f"a sampler is a name, or an object such as GPSampler(), not {value!r}")


def _parse_choice(value: Any) -> Any:
    """Return the name of a rule or a trial's number, and raise ValueError for anything else."""
    if value in (BEST_TRIAL, *OBJECTIVE_OF_CHOICE):
        return value
    if str(value).isdecimal():  # it is text on the command line
        return int(value)
    raise ValueError(f"choose takes best, fastest, cheapest or a trial's number, not {value!r}")


def _check_objective(value: Any) -> Any:
    """Return a further objective: a spec, a table or a Python object. A path becomes text."""
    if isinstance(value, int | float | list | None):
        raise ValueError(f"an objective is a name or a table, not {value!r}")
    return _path_as_text(value)


class SearchConfig(_Table):
    """[search]: the optimiser, its budget, and where it runs. None leaves the choice to mttune."""

    optimizer: Optimizer | None = None
    sampler: Annotated[Any, AfterValidator(_check_sampler)] = None
    trials: Annotated[int, Field(ge=1)] | None = None
    seconds: Annotated[Number, Field(gt=0)] | None = None  # no trial starts after this long
    rounds: Annotated[int, Field(ge=1)] = 8  # decodes of the feedback loop, after the first
    restarts: Annotated[int, Field(ge=0, le=100_000)] = 20  # random restarts of MERT
    folds: Annotated[int, Field(ge=3)] = 5  # of cross-validation
    prune: bool | None = None  # stop trials that are clearly behind
    # What is optimised beside the metric.
    objectives: Annotated[
        list[Annotated[Any, AfterValidator(_check_objective)]], BeforeValidator(_as_list)
    ] = []
    choose: Annotated[str | int, BeforeValidator(_parse_choice)] = BEST_TRIAL  # the trial to deploy
    # How much worse than the best the fastest or cheapest setting may score, in the metric's units.
    margin: Annotated[Number, Field(ge=0)] | None = None
    check_start: bool = True  # stop if the baseline's output is not a translation
    max_failures: Annotated[int, Field(ge=1)] = 5  # failed trials in a row that end the run
    max_requests: Annotated[int, Field(ge=1)] | None = None  # a cap on a paid service
    max_tokens: Annotated[int, Field(ge=1)] | None = None
    workers: Annotated[int, Field(ge=1)] | None = None
    dask: str | None = None  # the address of a Dask scheduler
    storage: str | None = None  # the URL of a database for Optuna's studies
    cache: File | None = None  # a translation cache that several runs share
    # Only from Python: Optuna callbacks, which are called as each trial ends.
    callbacks: Annotated[
        list[Callable[..., Any]], BeforeValidator(_as_list), Field(exclude=True)
    ] = []

    @property
    def own_sampler(self) -> "BaseSampler | None":
        """The sampler, if it is an object of the user's rather than a name."""
        return None if isinstance(self.sampler, str) else self.sampler

    @property
    def max_decodes(self) -> int:
        """The most times that n-best tuning with re-decoding may decode the tuning set.

        That is once for the baseline and once in each round, but no more than `trials`.
        """
        all_rounds = self.rounds + 1
        return min(all_rounds, self.trials or all_rounds)


class FitConfig(_Table):
    """[fit]: a metric to fit to human judgments first, and then to tune against."""

    judgments: File
    metrics: Annotated[list[File], BeforeValidator(_as_list)]  # one spec, or several for a blend
    test: File | None = None  # judgments on which the fit is checked
    options: dict[str, Any] = {}  # further keyword arguments of `mttune.fit`


class CorrectionsConfig(_Table):
    """[corrections]: learn corrections after tuning, under these terminology constraints."""

    # Each item is a constraint such as "old -> new", or a file of them.
    forbid: Files = []
    force: Files = []


def _expand_data_shorthand(value: Any) -> Any:
    """Return a bare file name as a data table with that file as its references."""
    return {"references": value} if isinstance(value, str | os.PathLike) else value


class FineTuneConfig(_Table):
    """[fine_tune]: the search over ways to train an open model."""

    learning_rate: Annotated[ParamConfig | None, BeforeValidator(_expand_param_shorthand)] = None
    epochs: Annotated[ParamConfig | None, BeforeValidator(_expand_param_shorthand)] = None
    trials: Annotated[int, Field(ge=1)] | None = None
    seconds: Annotated[Number, Field(gt=0)] | None = None
    refit: bool = True  # train the winner again on all the tuning text
    precision: Literal["float32", "bfloat16"] = "float32"
    # General-domain text, on which chrF may fall by `max_loss` at most.
    general: Annotated[DataConfig | None, BeforeValidator(_expand_data_shorthand)] = None
    max_loss: Number = 1.0


class Config(_Table):
    """A whole config: its top-level keys, and then its tables."""

    metric: MetricConfig | None = None
    second_metric: MetricConfig | None = None  # shown beside the tuned metric

    # How files are read. These are the fields of `ReadOptions`.
    lang: str | None = None
    encoding: str | None = None
    join_subwords: bool = False
    raw_text: bool = False
    blank_unchanged: bool = False
    take: Literal["sure", "unsure", "all"] | None = None
    pair_by: str | None = None

    seed: Annotated[int, Field(ge=0, lt=2**31)] = 1
    output: File | None = None  # the run folder
    tune: DataConfig = DataConfig()
    test: DataConfig | None = None
    system: dict[str, Any] = {}  # checked by the system's own class
    params: dict[str, Annotated[ParamConfig, BeforeValidator(_expand_param_shorthand)]] = {}
    search: SearchConfig = SearchConfig()
    guards: ConstraintsConfig = ConstraintsConfig()
    prices: dict[str, PriceConfig] | None = None  # by model
    fit: FitConfig | None = None
    fine_tune: FineTuneConfig | None = None
    corrections: CorrectionsConfig | None = None


@dataclass(frozen=True)
class ConfigOrigin:
    """Where a config came from, for resolving its paths and for locating its errors."""

    file: Path | None  # None for a config that was given as a dictionary
    folder: Path  # that its paths are relative to
    # Whether to run code that only the config's fitted metrics name.
    trust: Trust = field(default_factory=Trust)

    def path(self, name: str) -> Path:
        """Return the path for a file name in the config. The name for stdin is left as it is."""
        if name == STDIN:
            return Path(name)
        return self.folder / os.path.expanduser(name)  # noqa: PTH111

    def error(self, keys: tuple[Any, ...], cause: object) -> InputError:
        """Return an error that names the config's file, and the line of a key if it can be found.

        `keys` lead to the faulty value, the outermost first, as in `("search", "trials")`.
        """
        if self.file is None:
            return InputError(str(cause))
        line_index = _find_line(read_lines(self.file), keys)
        if line_index is None:
            return InputError(f"{self.file}: {cause}")
        return error_at(self.file, line_index + 1, str(cause))


class ConfigTables(dict[str, Any]):
    """A copy of a config's unvalidated content, which can be changed and keeps its origin.

    It is a config like any dictionary, but its paths and its errors still refer to its file.
    """

    def __init__(self, source: ConfigSource | None) -> None:
        content, self.origin = _read_content(source)
        super().__init__(content)

    def override(self, overrides: Mapping[str, Any]) -> None:
        """Set dotted keys, such as `search.trials`. A value of None leaves its key alone."""
        _apply_overrides(self, overrides)


def _find_line(lines: list[str], keys: tuple[Any, ...]) -> int | None:
    """Return the index of the TOML line with the innermost of `keys` that is written, or None.

    Each key is looked for from the line of the previous one on. Comment lines are skipped.
    """
    line_index = None
    for key in keys:
        # The key, perhaps in quotes, in a table's header, an assignment or an inline table.
        pattern = re.compile(rf"""(?:^|[\[{{,.])\s*["']?{re.escape(str(key))}["']?\s*[=\].]""")
        for index in range(line_index or 0, len(lines)):
            is_comment = lines[index].lstrip().startswith("#")
            if not is_comment and pattern.search(lines[index]):
                line_index = index
                break
    return line_index


def read_options(config: Config) -> ReadOptions:
    """Return the options for reading files that a config's top-level keys give."""
    return ReadOptions(**{key: getattr(config, key) for key in ReadKeywords.__annotations__})


def load_config(
    source: ConfigSource | None, overrides: Mapping[str, Any] | None = None
) -> tuple[Config, ConfigOrigin]:
    """Read and validate a config, and return it with where it came from. None is an empty config.

    `overrides` has dotted keys, such as `search.trials`. A value of None leaves its key alone.
    """
    content, origin = _read_content(source)
    # A config that is a dictionary may give a Python function as its whole system.
    if callable(content.get("system")):
        content["system"] = {"function": content["system"]}
    _apply_overrides(content, overrides or {})
    try:
        return Config.model_validate(content), origin
    except ValidationError as error:
        problems = error.errors()
        # An unknown key is reported first, since a misspelling also makes a key go missing.
        unknown_keys = [problem for problem in problems if problem["type"] == "extra_forbidden"]
        problem = (unknown_keys or problems)[0]
        raise origin.error(problem["loc"], _explain(problem)) from None


def _read_content(source: ConfigSource | None) -> tuple[dict[str, Any], ConfigOrigin]:
    """Return a config's unvalidated tables, which the caller may change, and its origin.

    Raise InputError if the file's suffix is that of a table or a CAT file.
    """
    if isinstance(source, ConfigTables):
        return _copy_tables(source), source.origin
    if source is None or isinstance(source, Mapping):
        return _copy_tables(source or {}), ConfigOrigin(file=None, folder=Path())
    file_name, _ = split_part(source)  # without any #PART
    if Path(file_name).suffix.lower() in _DATA_SUFFIXES:
        advice = "name it with -r, and the system in a config (mttune init)"
        raise InputError(f"{source} is data, not a config; {advice}")
    return read_toml(source), ConfigOrigin(file=Path(source), folder=Path(source).parent)


def _apply_overrides(content: dict[str, Any], overrides: Mapping[str, Any]) -> None:
    """Set each dotted key in `content`, creating its table if need be. None is skipped."""
    for dotted_key, value in overrides.items():
        if value is None:
            continue
        table_name, _, key = dotted_key.rpartition(".")
        table = content.setdefault(table_name, {}) if table_name else content
        if isinstance(table, dict):  # if not, validation reports that
            table[key] = value


def default_run_folder(config: Config, origin: ConfigOrigin) -> Path | None:
    """Return the config's `output`, or else runs/NAME for NAME.toml, or None for a dictionary."""
    if config.output is not None:
        return origin.path(config.output)
    return Path("runs") / origin.file.stem if origin.file else None


def data_files(source: ConfigSource) -> list[Path]:
    """Return every file that a config's [tune] and [test] tables name."""
    config, origin = load_config(source)
    names = []
    for data in (config.tune, config.test):
        if data:
            names += [data.source, data.docs, *data.references, *data.nbest]
    return [origin.path(name) for name in names if name]


def _copy_tables(table: Mapping[str, Any]) -> dict[str, Any]:
    """Copy nested mappings into dictionaries. The values in them, such as functions, are shared."""
    return {
        key: _copy_tables(value) if isinstance(value, Mapping) else value
        for key, value in table.items()
    }


def _explain(problem: Mapping[str, Any]) -> str:
    """Word one of Pydantic's validation errors in the terms of a TOML config.

    `problem` is one item of `ValidationError.errors()`.
    """
    keys, table = _resolve_location(problem["loc"])
    dotted_key = ".".join(keys)
    if problem["type"] == "extra_forbidden":
        return _explain_unknown_key(keys, table)
    if problem["type"] == "value_error":  # from one of our own checks
        return str(problem["ctx"]["error"])
    is_stray_key = table is ConstraintsConfig and keys[-1] not in table.model_fields
    if is_stray_key and keys[-1] in _places_of_keys():
        return _explain_unknown_key(keys, table)
    if problem["type"] == "missing":
        return f"{dotted_key} is missing"
    if problem["type"] == "literal_error":
        allowed = re.findall(r"'([^']+)'", problem["ctx"]["expected"])
        return str(unknown_name_error(keys[-1], problem["input"], allowed))

    expected = _EXPECTED_BY_ERROR_TYPE.get(problem["type"])
    cause = f"should be {expected}" if expected else problem["msg"].removeprefix("Input ")
    return f"{dotted_key} {cause}, not {problem['input']!r}"


def _explain_unknown_key(keys: list[str], table: type[BaseModel]) -> str:
    """Say that the last of `keys` is not one of `table`'s, and what was probably meant."""
    *table_keys, key = keys
    # In TOML, a model's name with an unquoted dot is read as a table and an unknown key.
    if table is PriceConfig:
        return (
            f"a price has an input and an output, not {key};"
            ' put a name with a dot in quotes, as "gpt-4.1"'
        )
    right_place = _places_of_keys().get(key)
    if right_place:
        return f"{key} belongs {right_place}"
    table_header = f"[{'.'.join(table_keys)}] " if table_keys else ""
    return str(unknown_name_error(f"{table_header}key", key, table.model_fields))


def _resolve_location(location: tuple[Any, ...]) -> tuple[list[str], type[BaseModel]]:
    """Return the config keys in a Pydantic error's location, and the innermost table's model.

    Pydantic appends further parts, such as list indexes and the members of a union. Those are cut.
    """
    # In these three, the keys are the table's name, a name that the user chose, and a field.
    if location[0] == "params":
        return [str(key) for key in location[:3]], ParamConfig
    if location[0] == "prices":
        return [str(key) for key in location[:3]], PriceConfig
    if location[0] == "guards" and len(location) > 2:
        return [str(key) for key in location[:3]], ConstraintConfig

    keys: list[str] = []
    table: type[BaseModel] = Config
    for key in location:
        keys.append(str(key))
        subtable = _subtable_model(table, key)
        if subtable is None:
            break
        table = subtable
    return keys, table


def _subtable_model(table: type[BaseModel], key: Any) -> type[BaseModel] | None:
    """Return the model of the table under this key, or None if the key is unknown or a value."""
    declared = table.model_fields.get(key)
    if declared is None:
        return None
    # The annotation may be a union, such as `DataConfig | None`.
    for candidate in (declared.annotation, *get_args(declared.annotation)):
        if isinstance(candidate, type) and issubclass(candidate, _Table):
            return candidate
    return None


def _places_of_keys() -> dict[str, str]:
    """Return where each top-level key and each key of [search] belongs, in words for a message."""
    places = dict.fromkeys(SearchConfig.model_fields, "in [search]")
    for key in Config.model_fields:
        if _subtable_model(Config, key) is None and key not in _FREE_TABLES:
            places[key] = "above the first [table]"
    return places
