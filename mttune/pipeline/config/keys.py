"""The schema of a tuning config.

Each TOML table is a Pydantic model whose fields are its keys. `docs/config.md` describes them all.
`reading.py` reads a config, and `loading.py` loads what it names.

The *baseline* is the system with its parameters as they were before tuning. A file's name may end
in `#PART`, which selects a column, a sheet or a language.
"""

import os
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any, Literal, TypeAlias, get_args

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

from mttune.corpus.read_options import ReadKeywords, ReadOptions
from mttune.errors import unknown_name_error
from mttune.pipeline.config.optuna_objects import distribution_keys, is_distribution, is_sampler

if TYPE_CHECKING:
    from optuna.samplers import BaseSampler


Optimizer: TypeAlias = Literal["risk", "mert", "optuna", "black-box"]
OPTIMIZERS = get_args(Optimizer)
SAMPLER_NAMES = ("tpe", "cmaes", "surrogate", "nsga2", "random")

# The rules that `choose` can name: the best score, or the least of another objective.
BEST_TRIAL = "best"
OBJECTIVE_OF_CHOICE = {"fastest": "latency", "cheapest": "cost"}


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


class StrictTable(BaseModel):
    """The base of all tables. It refuses unknown keys, and converts no value to another type."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, defer_build=True)


class DataConfig(StrictTable):
    """[tune] or [test]: the files of one data set."""

    source: File | None = None
    references: Files = []
    docs: File | None = None  # a document id for each segment
    nbest: Files = []  # fixed n-best lists, in place of a system that decodes


class ParamConfig(StrictTable):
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
        distribution = table.pop("distribution")
        keys = distribution_keys(distribution) | table
        return DistributionConfig(**keys)
    return value


class ConstraintConfig(StrictTable):
    """One entry of [guards]: the limits of a constraint that a trial must meet to win."""

    min: Number | None = None
    max: Number | None = None
    max_loss: Number | None = None  # how much worse than the baseline's its figure may be


class ConstraintsConfig(StrictTable):
    """[guards]: the constraints on a search, by the figure that each limits."""

    # Any other key names an objective or a metric, which `objectives.py` checks.
    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, ConstraintConfig] = Field(init=False)

    defaults: bool = True  # whether the default constraints apply too
    # Whether a clear rise in QA errors rejects the result. None leaves that to `defaults`.
    new_errors: bool | None = None
    length_ratio: ConstraintConfig | None = None
    second_metric: ConstraintConfig | None = None
    latency: ConstraintConfig | None = None


class PriceConfig(StrictTable):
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


class SearchConfig(StrictTable):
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
        list[Annotated[Any, BeforeValidator(_check_objective)]], BeforeValidator(_as_list)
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


class FitConfig(StrictTable):
    """[fit]: a metric to fit to human judgments first, and then to tune against."""

    judgments: File
    metrics: Annotated[list[File], BeforeValidator(_as_list)]  # one spec, or several for a blend
    test: File | None = None  # judgments on which the fit is checked
    options: dict[str, Any] = {}  # further keyword arguments of `mttune.fit`


class CorrectionsConfig(StrictTable):
    """[corrections]: learn corrections after tuning, under these terminology constraints."""

    # Each item is a constraint such as "old -> new", or a file of them.
    forbid: Files = []
    force: Files = []


def _expand_data_shorthand(value: Any) -> Any:
    """Return a bare file name as a data table with that file as its references."""
    return {"references": value} if isinstance(value, str | os.PathLike) else value


class FineTuneConfig(StrictTable):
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


class Config(StrictTable):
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


def read_options(config: Config) -> ReadOptions:
    """Return the options for reading files that a config's top-level keys give."""
    return ReadOptions(**{key: getattr(config, key) for key in ReadKeywords.__annotations__})
