"""Picking the tuning method that a config asks for, and loading its system.

- Fixed n-best lists are reranked with new weights (`weights.py`).
- A decoder that writes n-best lists goes through the feedback loop (`feedback_loop.py`).
- Any other system that decodes gets a black-box search (`black_box/`).
- With [fine_tune], its model is trained first (`fine_tuning/`).

A live system is one that decodes, as opposed to fixed lists. `origin` is where the config came
from: its `path` resolves a file name, and its `error` points at the line of a key.

A run is a sequence of stages, such as fine-tuning and a search of settings, and `TunedStages` holds
their results. A `DecodingSession` gives decoders that use the run's translation cache.
"""

from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from operator import attrgetter
from typing import Any

from mttune.corpus.nbest.weights_file import new_weights_file
from mttune.corpus.params_file import FINE_TUNE_PREFIX
from mttune.corpus.testset import Corpus
from mttune.errors import InputError
from mttune.pipeline.config import loading
from mttune.pipeline.config.keys import BEST_TRIAL, Config
from mttune.pipeline.config.nbest_lists import load_fixed_lists, read_lists
from mttune.pipeline.config.parameters import Parameters
from mttune.pipeline.config.reading import ConfigOrigin
from mttune.pipeline.decoding.cache import Cache
from mttune.pipeline.decoding.decoder import Decoder
from mttune.pipeline.decoding.session import DecodingSession
from mttune.pipeline.decoding.store import TranslationStore
from mttune.pipeline.decoding.workers import open_workers
from mttune.pipeline.folder import CACHE, MARIAN_OPTIONS, SYSTEM, SYSTEM_TABLE, WEIGHTS, RunFolder
from mttune.search.samplers import SURROGATE
from mttune.search.space import distributions
from mttune.search.studies import Studies
from mttune.tuner.methods.black_box.search import BLACK_BOX, BlackBoxSearch
from mttune.tuner.methods.feedback_loop import FeedbackLoop
from mttune.tuner.methods.fine_tuning.method import FineTuning
from mttune.tuner.methods.fine_tuning.recipe import load_recipe
from mttune.tuner.methods.fine_tuning.result import FINE_TUNE
from mttune.tuner.methods.spending import Estimate
from mttune.tuner.methods.weights import tune_fixed_lists
from mttune.tuner.ranges import SearchRange, sampled_ranges, weight_ranges
from mttune.tuner.run.stage import MAIN_STUDY, StageResult, WeightsFormatter
from mttune.tuner.run.tuned_stages import TunedStages
from mttune.tuner.task import Task

_DEFAULT_WEIGHT_OPTIMIZER = "risk"  # minimum risk training
SAMPLERLESS_OPTIMIZERS = ("risk", "mert")


@dataclass(frozen=True)
class TuningMethod:
    """One way of tuning, with its system loaded and checked."""

    optimizer: str
    parameters: Parameters  # what may be tuned, with the baseline's values
    ranges: dict[str, SearchRange]  # of the parameters that are searched, for a dry run
    fingerprints: dict[str, str]  # digests of what must not change in a resumed run, by name
    system_table: dict[str, Any]  # the [system] table to store in resolved.toml
    run: Callable[[Task, Studies, RunFolder], TunedStages]
    estimate: Callable[[Task], Estimate]  # the work that `run` would take, for a dry run
    format_weights: WeightsFormatter  # turns parameters into the decoder's own config
    weights_name: str = WEIGHTS  # the file name of that config
    live: loading.LiveSystem | None = None  # None for fixed n-best lists


def load_method(
    config: Config, origin: ConfigOrigin, tuning: Corpus, testing: Corpus | None
) -> TuningMethod:
    """Return the tuning method that suits a config's system and parameters.

    Raise InputError if the config asks for something that the system cannot do.
    """
    system_class = loading.find_system_class(config, origin)  # None for fixed n-best lists
    if config.fine_tune is not None and not (system_class and system_class.can_be_trained):
        raise origin.error(
            ("fine_tune",), 'only a system of kind = "huggingface" can be fine-tuned'
        )
    # Refuse a cap on requests or tokens for a system that counts neither.
    loading.check_cap(config, origin, system_class)
    if system_class is None:
        method = _load_reranking_method(config, origin, tuning, testing)
    else:
        method = _load_decoding_method(config, origin, tuning, testing)
    _check_search_options(config, origin, method.optimizer)
    return method


def _check_search_options(config: Config, origin: ConfigOrigin, optimizer: str) -> None:
    """Raise InputError if the objectives, the sampler and the optimiser do not fit together."""
    search = config.search
    if search.choose != BEST_TRIAL and optimizer != BLACK_BOX:
        cause = f'choosing {search.choose!r} needs a decoder and optimizer = "{BLACK_BOX}"'
        raise origin.error(("search", "choose"), cause)
    if search.own_sampler and optimizer in SAMPLERLESS_OPTIMIZERS:
        cause = f'{optimizer} uses no sampler; use optimizer = "optuna" or "{BLACK_BOX}"'
        raise origin.error(("search", "optimizer"), cause)
    if search.objectives and optimizer != BLACK_BOX:
        cause = f'further objectives need a decoder and optimizer = "{BLACK_BOX}"'
        raise origin.error(("search", "objectives"), cause)
    if search.objectives and search.sampler in ("cmaes", SURROGATE):
        cause = f"{search.sampler} optimises only one objective; use tpe or nsga2"
        raise origin.error(("search", "sampler"), cause)
    if search.sampler == SURROGATE and optimizer != BLACK_BOX:
        cause = f'{SURROGATE} needs a decoder and optimizer = "{BLACK_BOX}"'
        raise origin.error(("search", "sampler"), cause)


def _load_reranking_method(
    config: Config, origin: ConfigOrigin, tuning: Corpus, testing: Corpus | None
) -> TuningMethod:
    """Read the config's fixed n-best lists, and return the method that tunes their weights."""
    if config.search.optimizer == BLACK_BOX:
        cause = "n-best lists take the optimizers risk, mert and optuna"
        raise origin.error(("search", "optimizer"), cause)
    if not config.tune.nbest:
        raise origin.error(("tune",), "the tune set needs n-best lists (--nbest)")
    if config.test and not config.test.nbest:
        raise origin.error(("test",), "the test set needs n-best lists (--test-nbest)")

    lists = read_lists([origin.path(name) for name in config.tune.nbest], tuning, config)
    system = load_fixed_lists(config, origin, lists)
    for name in system.parameters.needing_black_box:
        raise origin.error(("params", name), f"{name} has a step, which needs a decoder")
    pool = system.pool(lists)  # all the candidates, with their features
    digests = lists.digest
    test_pool = None
    if config.test:
        test_lists = read_lists([origin.path(name) for name in config.test.nbest], testing, config)
        # `labels` has each feature's label in the file, with its number of values.
        shared_features = test_lists.labels.items() & lists.labels.items()
        if not shared_features:
            raise InputError(f"{test_lists.first} shares no feature with {lists.first}")
        test_pool = system.pool(test_lists)
        digests = f"{digests} {test_lists.digest}"

    def run(task: Task, studies: Studies, folder: RunFolder) -> TunedStages:
        stage = tune_fixed_lists(task, system.parameters, pool, test_pool, studies, folder)
        return TunedStages([stage]).with_caveats(system.caveats)

    # The decoder's file of baseline weights, if there is one, is the template for the tuned ones.
    baseline_path = None
    format_weights = partial(new_weights_file, labels=lists.labels)
    if system.start_file:
        baseline_path = origin.path(config.system["start"]).absolute()
        format_weights = partial(system.start_file.text_with_weights, labels=lists.labels)

    default_optimizer = "optuna" if config.search.own_sampler else _DEFAULT_WEIGHT_OPTIMIZER
    method = TuningMethod(
        optimizer=config.search.optimizer or default_optimizer,
        parameters=system.parameters,
        ranges=weight_ranges(system.parameters),
        fingerprints={"n-best lists": digests},
        system_table={"kind": loading.NBEST, "start": baseline_path},
        run=run,
        estimate=lambda _: Estimate(trials=0, segments=0, usage=None, request=None),
        format_weights=format_weights,
    )
    if system.marian:  # the lists are Marian's, so the weights are written as its options
        return replace(method, format_weights=system.marian.config, weights_name=MARIAN_OPTIONS)
    return method


def _load_decoding_method(
    config: Config, origin: ConfigOrigin, tuning: Corpus, testing: Corpus | None
) -> TuningMethod:
    """Load a system that decodes, and return its feedback loop, black-box search or fine-tuning."""
    for part, table, corpus in [("tune", config.tune, tuning), ("test", config.test, testing)]:
        if table and corpus and (table.nbest or corpus.sources is None):
            cause = f"a system that decodes needs a source in [{part}], and takes no n-best files"
            raise origin.error((part,), cause)

    # A system's few-shot examples must not give away the references of these sets.
    live = loading.load_system(config, origin).without_leaking_examples(tuning, testing)
    parameters = live.parameters
    optimizer = _choose_optimizer(config, origin, parameters, live.system.gives_nbest)
    fingerprints = {SYSTEM: live.fingerprint, SYSTEM_TABLE: loading.system_table_digest(config)}

    def search_settings(
        task: Task, studies: Studies, folder: RunFolder, decoder: Decoder
    ) -> StageResult:
        """Run the black-box search or the feedback loop with this decoder."""
        search_class = BlackBoxSearch if optimizer == BLACK_BOX else FeedbackLoop
        return search_class(task, parameters, decoder).run(studies, folder)

    def search_only(
        task: Task, studies: Studies, folder: RunFolder, session: DecodingSession
    ) -> TunedStages:
        """Search the settings of the system as it is, as the run's only stage."""
        decoder = session.decoder(task.tune.corpus)
        return TunedStages([search_settings(task, studies, folder, decoder)])

    def estimate_search(task: Task) -> Estimate:
        """Return the most decoding that `search_only` can take."""
        if optimizer == BLACK_BOX:
            with closing(Cache(None)) as cache:  # an empty one, so nothing counts as cached
                decoder = Decoder(live, config, tuning, TranslationStore.from_config(cache, config))
                return BlackBoxSearch(task, parameters, decoder).estimate()
        # Each round decodes the tuning set. The baseline and the result each decode the test set.
        rounds = config.search.max_decodes
        segments = rounds * len(tuning) + 2 * len(testing or ())
        return Estimate(trials=rounds, segments=segments, usage=None, request=None)

    ranges = (
        sampled_ranges(parameters.space()) if optimizer == BLACK_BOX else weight_ranges(parameters)
    )
    estimate: Callable[[Task], Estimate]
    if config.fine_tune is None:
        decodes_nbest = optimizer != BLACK_BOX
        run = partial(_run_in_session, search_only, live, config, origin, decodes_nbest)
        estimate = estimate_search
    else:
        has_search = optimizer != FINE_TUNE
        recipe = load_recipe(config, origin, config.fine_tune, precedes_search=has_search)
        later_search = search_settings if has_search else None
        fine_tuning = FineTuning(config, origin, recipe, live, later_search)
        fingerprints["[fine_tune] table"] = recipe.fingerprint
        for name, search_range in sampled_ranges(recipe.space).items():
            ranges[FINE_TUNE_PREFIX + name] = search_range
        decodes_nbest = False
        run = partial(_run_in_session, fine_tuning.run, live, config, origin, decodes_nbest)
        estimate = fine_tuning.estimate

    return TuningMethod(
        optimizer=optimizer,
        parameters=parameters,
        ranges=ranges,
        fingerprints=fingerprints,
        system_table=live.stored_table,
        run=run,
        estimate=estimate,
        format_weights=live.system.weights_file,
        live=live,
    )


def _run_in_session(
    search: Callable[[Task, Studies, RunFolder, DecodingSession], TunedStages],
    live: loading.LiveSystem,
    config: Config,
    origin: ConfigOrigin,
    decodes_nbest: bool,
    task: Task,
    studies: Studies,
    folder: RunFolder,
) -> TunedStages:
    """Open the translation cache and the workers, and run `search` with them.

    The session first checks that the system still behaves as it did. If it does not, the cached
    translations and the earlier trials are not reused. `decodes_nbest` says that the search asks
    for n-best lists. The last three arguments are those of `TuningMethod.run`.
    """
    options = config.search
    cache_file = origin.path(options.cache) if options.cache else folder.path / CACHE
    corpora = [data.corpus for data in (task.tune, task.test) if data]
    with (
        closing(Cache(cache_file)) as cache,
        open_workers(options.workers, options.dask) as workers,
    ):
        earlier_settings = [trial.params for trial in studies.trials(MAIN_STUDY)]
        session = DecodingSession(
            live,
            config,
            corpora,
            cache,
            workers,
            folder,
            studies,
            earlier_settings,
            decodes_nbest,
            task.is_timed,
        )
        run_search = partial(search, task, studies, folder, session)
        get_winning_params = attrgetter("params")
        tuned: TunedStages = session.run(run_search, get_winning_params)
    tuned = tuned.with_caveats(session.caveats)
    return replace(tuned, decoded_segments=session.decoded_segments, checks=session.checks)


def _choose_optimizer(
    config: Config, origin: ConfigOrigin, parameters: Parameters, gives_nbest: bool
) -> str:
    """Return the optimiser for a system that decodes, or raise InputError if the config's is unfit.

    By default, feature weights go through the feedback loop, and anything else is searched as a
    black box. A config that has nothing to search but [fine_tune] gets `FINE_TUNE`.
    """
    requested: str | None = config.search.optimizer
    objectives = config.search.objectives
    # `parameters.named` are those that the config's [params] table asks to tune.
    has_search = bool(requested or parameters.named or gives_nbest or objectives)
    if config.fine_tune is not None and not has_search:
        return FINE_TUNE

    non_weights = parameters.needing_black_box
    needs_black_box = bool(non_weights or not gives_nbest or objectives)
    if requested is None and config.search.own_sampler:  # it is to pick the trials that decode
        needs_black_box = True
    if requested == BLACK_BOX or (requested in (None, "optuna") and needs_black_box):
        _check_search_space(config, origin, parameters)
        return BLACK_BOX

    if not gives_nbest:
        cause = f"{requested} needs n-best lists, and this system gives none"
        raise origin.error(("search", "optimizer"), cause)
    if non_weights:
        name = non_weights[0]
        remedy = f"tunes feature weights only: fix {name} at one value"
        if name in parameters.weights:
            remedy = f"takes no steps: leave out that of {name}"
        cause = f'{requested} {remedy}, or use optimizer = "{BLACK_BOX}"'
        raise origin.error(("params", name), cause)
    return requested or _DEFAULT_WEIGHT_OPTIMIZER


def _check_search_space(config: Config, origin: ConfigOrigin, parameters: Parameters) -> None:
    """Raise InputError if a black-box search has nothing to do, or cannot sample a parameter."""
    space = parameters.space()
    # With [corrections] there is still something to learn, so the baseline alone is decoded.
    if not space and config.corrections is None:
        cause = "there is nothing to tune: give a parameter in [params] a range or choices"
        raise origin.error(("params",), cause)
    for name, param in space.items():
        try:
            distributions({name: param})
        except InputError as error:
            raise origin.error(("params", name), error) from None
