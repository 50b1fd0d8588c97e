"""The tuning config: its keys, and messages for those that are wrong."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Literal, TypeAlias, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from mttune.corpus.formats.bundles import CAT_SUFFIXES
from mttune.corpus.read_options import ReadKeywords, ReadOptions
from mttune.corpus.text import STDIN, read_lines
from mttune.corpus.toml_file import read_toml
from mttune.errors import InputError, error_at, unknown
from mttune.metrics.trust import Trust
from mttune.support.files import PathLike, split_part

# A TOML file, or the same content as a dictionary.
ConfigSource: TypeAlias = PathLike | Mapping[str, Any]

Optimizer: TypeAlias = Literal["risk", "mert", "optuna", "black-box"]
OPTIMIZERS = get_args(Optimizer)

_FREE_TABLES = ("system", "params", "prices")  # whose keys are not fixed
_DATA_SUFFIXES = (".csv", ".tsv", ".xlsx", ".ods", ".jsonl", *CAT_SUFFIXES)
_TYPE_NAMES = {
    "model_type": "a table",
    "dict_type": "a table",
    "list_type": "a list",
    "string_type": "text in quotes",
    "int_type": "a whole number",
    "float_type": "a number",
    "bool_type": "true or false",
}


def _as_text(value: Any) -> Any:
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _as_list(value: Any) -> Any:
    return list(value) if isinstance(value, list | tuple) else [value]


File = Annotated[str, BeforeValidator(_as_text)]
Files = Annotated[list[File], BeforeValidator(_as_list)]
MetricConfig = Annotated[str | dict[str, Any], BeforeValidator(_as_text)]
Number = Annotated[float, Field(allow_inf_nan=False)]


class _Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, defer_build=True)


class DataConfig(_Table):
    source: File | None = None
    references: Files = []
    docs: File | None = None
    nbest: Files = []


class ParamConfig(_Table):
    start: Any = None
    low: Number | int | None = None
    high: Number | int | None = None
    log: bool | None = None
    choices: Annotated[list[str | bool | int | Number], Field(min_length=1)] | None = None
    frozen: bool = False


def _as_param(value: Any) -> Any:
    """A bare value is fixed, and a bare list holds choices."""
    if isinstance(value, list):
        return {"choices": value}
    return value if isinstance(value, dict) else {"start": value, "frozen": True}


class GuardConfig(_Table):
    min: Number | None = None
    max: Number | None = None
    max_loss: Number | None = None


class GuardsConfig(_Table):
    defaults: bool = True
    length_ratio: GuardConfig | None = None
    second_metric: GuardConfig | None = None
    latency: GuardConfig | None = None


class PriceConfig(_Table):
    input: Annotated[Number, Field(ge=0)]
    output: Annotated[Number, Field(ge=0)] | None = None


class SearchConfig(_Table):
    optimizer: Optimizer | None = None
    sampler: Literal["tpe", "cmaes", "surrogate", "nsga2", "random"] | None = None
    trials: Annotated[int, Field(ge=1)] | None = None
    seconds: Annotated[Number, Field(gt=0)] | None = None
    rounds: Annotated[int, Field(ge=1)] = 8
    restarts: Annotated[int, Field(ge=0, le=100_000)] = 20
    folds: Annotated[int, Field(ge=3)] = 5
    prune: bool | None = None
    objectives: Annotated[list[MetricConfig], BeforeValidator(_as_list)] = []
    check_start: bool = True
    max_failures: Annotated[int, Field(ge=1)] = 5
    max_requests: Annotated[int, Field(ge=1)] | None = None
    max_tokens: Annotated[int, Field(ge=1)] | None = None
    workers: Annotated[int, Field(ge=1)] | None = None
    dask: str | None = None
    storage: str | None = None
    cache: File | None = None

    @property
    def decodes(self) -> int:
        """The most that the feedback loop makes of the tuning set."""
        return min(self.rounds + 1, self.trials or self.rounds + 1)


class FitConfig(_Table):
    judgments: File
    metrics: Annotated[list[File], BeforeValidator(_as_list)]
    test: File | None = None
    options: dict[str, Any] = {}


class CorrectionsConfig(_Table):
    forbid: Files = []
    force: Files = []


def _as_data(value: Any) -> Any:
    return {"references": value} if isinstance(value, str | os.PathLike) else value


class FineTuneConfig(_Table):
    learning_rate: Annotated[ParamConfig | None, BeforeValidator(_as_param)] = None
    epochs: Annotated[ParamConfig | None, BeforeValidator(_as_param)] = None
    trials: Annotated[int, Field(ge=1)] | None = None
    seconds: Annotated[Number, Field(gt=0)] | None = None
    refit: bool = True
    precision: Literal["float32", "bfloat16"] = "float32"
    general: Annotated[DataConfig | None, BeforeValidator(_as_data)] = None
    max_loss: Number = 1.0


class Config(_Table):
    metric: MetricConfig | None = None
    second_metric: MetricConfig | None = None
    lang: str | None = None
    encoding: str | None = None
    join_subwords: bool = False
    raw_text: bool = False
    blank_unchanged: bool = False
    take: Literal["sure", "unsure", "all"] | None = None
    pair_by: str | None = None
    seed: Annotated[int, Field(ge=0, lt=2**31)] = 1
    output: File | None = None
    tune: DataConfig = DataConfig()
    test: DataConfig | None = None
    system: dict[str, Any] = {}
    params: dict[str, Annotated[ParamConfig, BeforeValidator(_as_param)]] = {}
    search: SearchConfig = SearchConfig()
    guards: GuardsConfig = GuardsConfig()
    prices: dict[str, PriceConfig] | None = None
    fit: FitConfig | None = None
    fine_tune: FineTuneConfig | None = None
    corrections: CorrectionsConfig | None = None


@dataclass(frozen=True)
class Origin:
    """Where a config came from: its paths are relative to `folder`, and its errors name `file`."""

    file: Path | None
    folder: Path
    trust: Trust = field(default_factory=Trust)  # for code that only its fitted metrics name

    def path(self, name: str) -> Path:
        return Path(name) if name == STDIN else self.folder / os.path.expanduser(name)  # noqa: PTH111

    def error(self, keys: tuple[Any, ...], cause: object) -> InputError:
        """An error at the line of the innermost of `keys` that the file spells out."""
        if self.file is None:
            return InputError(str(cause))
        lines, found = read_lines(self.file), None
        for key in keys:
            spelled = re.compile(rf"""(?:^|[\[{{,.])\s*["']?{re.escape(str(key))}["']?\s*[=\].]""")
            uncommented = (
                n for n in range(found or 0, len(lines)) if not lines[n].lstrip().startswith("#")
            )
            found = next((n for n in uncommented if spelled.search(lines[n])), found)
        return (
            InputError(f"{self.file}: {cause}")
            if found is None
            else error_at(self.file, found + 1, str(cause))
        )


def read_options(config: Config) -> ReadOptions:
    """Return the reading options that a config's top-level keys give."""
    return ReadOptions(**{key: getattr(config, key) for key in ReadKeywords.__annotations__})


def load_config(
    source: ConfigSource | None, overrides: Mapping[str, Any] | None = None
) -> tuple[Config, Origin]:
    """Read and check a config. `overrides` has dotted keys, such as `search.trials`; None leaves a key alone."""
    if source is None or isinstance(source, Mapping):
        content, origin = _copied(source or {}), Origin(None, Path())
    else:
        if Path(split_part(source)[0]).suffix.lower() in _DATA_SUFFIXES:
            advice = "name it with -r, and the system in a config (mttune init)"
            raise InputError(f"{source} is data, not a config; {advice}")
        content, origin = read_toml(source), Origin(Path(source), Path(source).parent)
    if callable(content.get("system")):
        content["system"] = {"function": content["system"]}
    for dotted, value in (overrides or {}).items():
        table, _, key = dotted.rpartition(".")
        if value is not None and isinstance(
            holder := content.setdefault(table, {}) if table else content, dict
        ):
            holder[key] = value
    try:
        return Config.model_validate(content), origin
    except ValidationError as error:
        first = min(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
        raise origin.error(first["loc"], _explain(first)) from None


def default_run_folder(config: Config, origin: Origin) -> Path | None:
    """Return the config's `output`, or else runs/NAME for NAME.toml. A dictionary without `output` has none."""
    if config.output is not None:
        return origin.path(config.output)
    return Path("runs") / origin.file.stem if origin.file else None


def data_files(source: ConfigSource) -> list[Path]:
    config, origin = load_config(source)
    parts = (
        (data.source, data.docs, *data.references, *data.nbest)
        for data in (config.tune, config.test)
        if data
    )
    return [origin.path(name) for names in parts for name in names if name]


def _copied(table: Mapping[str, Any]) -> dict[str, Any]:
    """Its tables, but not the functions or data in them."""
    return {
        key: _copied(value) if isinstance(value, Mapping) else value for key, value in table.items()
    }


def _explain(problem: Mapping[str, Any]) -> str:
    keys, table = _follow(problem["loc"])
    name = ".".join(keys)
    if problem["type"] == "extra_forbidden":
        if table is PriceConfig:
            return f'a price has an input and an output, not {keys[-1]}; put a name with a dot in quotes, as "gpt-4.1"'
        if home := _homes().get(keys[-1]):
            return f"{keys[-1]} belongs {home}"
        inside = f"[{'.'.join(keys[:-1])}] " if keys[:-1] else ""
        return str(unknown(f"{inside}key", keys[-1], table.model_fields))
    if problem["type"] == "missing":
        return f"{name} is missing"
    if problem["type"] == "literal_error":
        return str(
            unknown(
                keys[-1], problem["input"], re.findall(r"'([^']+)'", problem["ctx"]["expected"])
            )
        )
    wanted = _TYPE_NAMES.get(problem["type"])
    cause = f"should be {wanted}" if wanted else problem["msg"].removeprefix("Input ")
    return f"{name} {cause}, not {problem['input']!r}"


def _follow(location: tuple[Any, ...]) -> tuple[list[str], type[BaseModel]]:
    """The user's own keys in a Pydantic location, and the table that holds the last."""
    if location[0] == "params":
        return [str(key) for key in location[:3]], ParamConfig
    if location[0] == "prices":
        return [str(key) for key in location[:3]], PriceConfig
    keys: list[str] = []
    table: type[BaseModel] = Config
    for key in location:
        keys.append(str(key))
        inner = _table_of(table, key)
        if inner is None:
            break
        table = inner
    return keys, table


def _table_of(table: type[BaseModel], key: Any) -> type[BaseModel] | None:
    declared = table.model_fields.get(key)
    kinds = () if declared is None else (declared.annotation, *get_args(declared.annotation))
    return next(
        (kind for kind in kinds if isinstance(kind, type) and issubclass(kind, _Table)), None
    )


def _homes() -> dict[str, str]:
    """Where the keys that people most often misplace belong."""
    top = [
        key
        for key in Config.model_fields
        if _table_of(Config, key) is None and key not in _FREE_TABLES
    ]
    return dict.fromkeys(SearchConfig.model_fields, "in [search]") | dict.fromkeys(
        top, "above the first [table]"
    )
