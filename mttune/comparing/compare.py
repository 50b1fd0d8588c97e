"""`mttune compare`: read the outputs and their test set, measure them, and compare them.

An output is text, or a "run": a folder that `tune` or `adapt` wrote. A run stands for the output on
its test set of what it deployed, and it brings that test set with it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias, Unpack

from mttune.comparing.compared_text import is_run, load_without_runs
from mttune.corpus.arguments import Outputs, named_outputs
from mttune.corpus.read_options import ReadKeywords, ReadOptions
from mttune.corpus.testset import References, Text, is_file
from mttune.errors import InputError
from mttune.metrics.specs import MetricSpec, load_metrics, wants_references
from mttune.support.files import PathLike
from mttune.tracking.comparison import ALPHA, SEED, TRIALS, CompareResult, compare_measured
from mttune.tracking.measured import MeasuredOutputs

if TYPE_CHECKING:
    from mttune.tuner.run.result import TuneResult

# As `Outputs`, but any output may also be a run: its folder, or the result of `tune` or `adapt`.
OutputsOrRuns: TypeAlias = (
    "Outputs | TuneResult | Sequence[PathLike | TuneResult] | Mapping[str, Text | TuneResult]"
)


def compare(
    baseline: OutputsOrRuns,
    systems: OutputsOrRuns,
    references: References | None = None,
    metrics: MetricSpec | Sequence[MetricSpec] = "edit-cost",
    *,
    sources: Text | None = None,
    docs: Text | None = None,
    domains: Text | None = None,
    alpha: float = ALPHA.default,
    trials: int = TRIALS.default,
    seed: int = SEED.default,
    independent_segments: bool = False,
    trust_code: bool = False,
    **reading: Unpack[ReadKeywords],
) -> CompareResult:
    """Rank systems, and test whether each is significantly better or worse than a baseline.

    baseline: one output, as a file or a list of segments. Or a run, as its folder or as the result
        of `tune` or `adapt`, which stands for the test output of what it deployed.
    systems: one output, or several as a list of Path objects or a dictionary by name.
    references, metrics, sources, docs: as for `score`. Whole documents are resampled, or without
        ids, blocks of neighbouring segments. Runs bring their own test set. The first metric ranks.
    domains: a domain name for each segment. The report then shows each domain's scores.
    alpha: the largest probability that any comparison with the baseline is wrongly called better
        or worse. It is also the significance level of each line between two clusters.
    trials: how many shuffles each randomisation test makes.
    seed: the seed of every random choice.
    lang, encoding, join_subwords, raw_text, blank_unchanged, take, pair_by: how text is read, as
        for `score`.
    independent_segments: resample and shuffle single segments, as sacreBLEU does. This ignores
        that neighbouring segments are alike, and so finds false differences.
    trust_code: run the commands, functions and plug-ins that a fitted metric's file names.
    """
    alpha = ALPHA.check("alpha", alpha)
    trials = TRIALS.check("trials", trials)
    seed = SEED.check("seed", seed)
    loaded_metrics = load_metrics(metrics, trust_code=trust_code)
    options = ReadOptions.from_keywords(reading)

    outputs = _name_outputs(_with_run_folders(baseline), _with_run_folders(systems))
    if any(map(is_run, outputs.values())):
        # Reading runs takes much of the tuner, which is slow to import.
        from mttune.comparing.with_runs import load_with_runs

        text = load_with_runs(outputs, references, sources, docs, domains, options, loaded_metrics)
    else:
        needs_references = wants_references(loaded_metrics.values())
        text = load_without_runs(
            outputs, references, sources, docs, domains, options, needs_references
        )

    measured = MeasuredOutputs.measure(text.corpus, text.domains, text.outputs, loaded_metrics)
    measured = replace(measured, independent_segments=independent_segments)
    result = compare_measured(
        measured,
        alpha,
        trials,
        seed,
        segment_numbers=text.segment_numbers,
        further_caveats=text.caveats,
    )
    return replace(result, inputs=text.inputs)


def _with_run_folders(outputs: Any) -> Any:
    """Return an `OutputsOrRuns` as `Outputs`, with the path of its folder in place of each run."""
    if isinstance(outputs, Mapping):
        return {name: _folder_if_result(output) for name, output in outputs.items()}
    if not isinstance(outputs, list | tuple):
        return _folder_if_result(outputs)
    items = list(map(_folder_if_result, outputs))
    # Strings in a list are otherwise taken for the segments of one output.
    if all(isinstance(item, Path) or is_run(item) for item in items):
        return list(map(Path, items))
    return items


def _folder_if_result(output: Any) -> Any:
    """Return the folder of a result of `tune` or `adapt`, and any other output as it is."""
    if hasattr(output, "folder") and hasattr(output, "deployed_params"):
        return Path(output.folder)
    return output


def _name_outputs(baseline: Any, systems: Any) -> dict[str, Any]:
    """Return the baseline and then the systems, keyed by distinct names.

    Raise InputError if there are several baselines, or if a name that the user chose is used twice.
    Each argument is an `Outputs`. An output in a dictionary is named by its key, and a file by its
    base name.
    """
    named_baseline = named_outputs(baseline, "baseline")
    named_systems = named_outputs(systems)
    if len(named_baseline) > 1:
        raise InputError(f"give one baseline, not {len(named_baseline)}")

    shared_names = named_baseline.keys() & named_systems.keys()
    if not shared_names:
        return named_baseline | named_systems
    if isinstance(baseline, Mapping) or isinstance(systems, Mapping):
        raise InputError(f"the baseline and a system are both called {shared_names.pop()!r}")

    # When they are named in one call, files with the same base name are told apart by their paths.
    outputs = [*named_baseline.values(), *named_systems.values()]
    return named_outputs([Path(output) if is_file(output) else output for output in outputs])
