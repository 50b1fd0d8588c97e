"""Which way of tuning a config asks for: reranking, the feedback loop, a black-box search or fine-tuning."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from operator import attrgetter
from typing import Any

from mttune.corpus.nbest.weights_file import new_weights_file
from mttune.corpus.testset import Corpus
from mttune.errors import InputError
from mttune.pipeline.config import loading
from mttune.pipeline.config.keys import Config, Origin
from mttune.pipeline.config.nbest_lists import load_fixed_lists, read_lists
from mttune.pipeline.config.parameters import Parameters
from mttune.pipeline.decoding.cache import Cache
from mttune.pipeline.decoding.decoder import Decoder, Store
from mttune.pipeline.decoding.session import Session
from mttune.pipeline.decoding.workers import open_workers
from mttune.pipeline.folder import CACHE, MARIAN_OPTIONS, SYSTEM, SYSTEM_TABLE, WEIGHTS, RunFolder
from mttune.search.space import SURROGATE, distributions
from mttune.search.storage import Studies
from mttune.tuner.methods.black_box.search import BLACK_BOX, BlackBox
from mttune.tuner.methods.feedback_loop import FeedbackLoop
from mttune.tuner.methods.fine_tuning.method import FineTuning
from mttune.tuner.methods.fine_tuning.recipe import load_recipe
from mttune.tuner.methods.fine_tuning.result import FINE_TUNE
from mttune.tuner.methods.spending import Estimate
from mttune.tuner.methods.weights import tune_lists
from mttune.tuner.run.stage import MAIN_STUDY, StageResult, WeightsWriter
from mttune.tuner.run.tuned import Tuned
from mttune.tuner.task import Task


@dataclass(frozen=True)
class Method:
    """One way of tuning, with its system loaded and checked."""

    optimizer: str
    parameters: Parameters
    identity: dict[str, str]  # what must not change in a resumed run
    settings: dict[str, Any]
    run: Callable[[Task, Studies, RunFolder], Tuned]
    weights_file: WeightsWriter
    estimate: Callable[[Task], Estimate]
    weights_name: str = WEIGHTS
    live: loading.LiveSystem | None = None  # None for fixed n-best lists


def load_method(config: Config, origin: Origin, tuning: Corpus, testing: Corpus | None) -> Method:
    """Return the way of tuning that suits a config's system and parameters."""
    system_class = loading.find_system_class(config, origin)
    if config.fine_tune is not None and not (system_class and system_class.can_be_trained):
        raise origin.error(
            ("fine_tune",), 'only a system of kind = "huggingface" can be fine-tuned'
        )
    loading.check_cap(config, origin, system_class)
    if system_class is None:
        method = _fixed_lists(config, origin, tuning, testing)
    else:
        method = _live_system(config, origin, tuning, testing)
    _check_objectives(config, origin, method.optimizer)
    return method


def _check_objectives(config: Config, origin: Origin, optimizer: str) -> None:
    if config.search.objectives and optimizer != BLACK_BOX:
        raise origin.error(
            ("search", "objectives"),
            f'further objectives need a decoder and optimizer = "{BLACK_BOX}"',
        )
    if config.search.objectives and config.search.sampler in ("cmaes", SURROGATE):
        raise origin.error(
            ("search", "sampler"),
            f"{config.search.sampler} follows one objective; use tpe or nsga2",
        )
    if config.search.sampler == SURROGATE and optimizer != BLACK_BOX:
        raise origin.error(
            ("search", "sampler"), f'{SURROGATE} needs a decoder and optimizer = "{BLACK_BOX}"'
        )


def _fixed_lists(config: Config, origin: Origin, tuning: Corpus, testing: Corpus | None) -> Method:
    if config.search.optimizer == BLACK_BOX:
        raise origin.error(
            ("search", "optimizer"), "n-best lists take the optimizers risk, mert and optuna"
        )
    if not config.tune.nbest:
        raise origin.error(("tune",), "the tune set needs n-best lists (--nbest)")
    if config.test and not config.test.nbest:
        raise origin.error(("test",), "the test set needs n-best lists (--test-nbest)")

    lists = read_lists([origin.path(name) for name in config.tune.nbest], tuning, config)
    system = load_fixed_lists(config, origin, lists)
    pool = system.pool(lists)
    digests = lists.digest
    test_pool = None
    if config.test:
        test_lists = read_lists([origin.path(name) for name in config.test.nbest], testing, config)
        if not test_lists.labels.items() & lists.labels.items():
            raise InputError(f"{test_lists.first} shares no feature with {lists.first}")
        test_pool = system.pool(test_lists)
        digests = f"{digests} {test_lists.digest}"

    def run(task: Task, studies: Studies, folder: RunFolder) -> Tuned:
        weights = tune_lists(task, system.parameters, pool, test_pool, studies, folder)
        return Tuned([weights]).with_caveats(system.caveats)

    start_file = system.start_file
    method = Method(
        optimizer=config.search.optimizer or "risk",
        parameters=system.parameters,
        identity={"n-best lists": digests},
        settings={
            "kind": loading.NBEST,
            "start": start_file and origin.path(config.system["start"]).absolute(),
        },
        run=run,
        weights_file=partial(
            start_file.rewritten if start_file else new_weights_file, labels=lists.labels
        ),
        estimate=lambda _: Estimate(0, 0, None, None),
    )
    if system.marian:
        return replace(method, weights_file=system.marian.config, weights_name=MARIAN_OPTIONS)
    return method


def _live_system(config: Config, origin: Origin, tuning: Corpus, testing: Corpus | None) -> Method:
    for part, data, corpus in [("tune", config.tune, tuning), ("test", config.test, testing)]:
        if data and corpus and (data.nbest or corpus.sources is None):
            raise origin.error(
                (part,),
                f"a system that decodes needs a source in [{part}], and takes no n-best files",
            )
    live = loading.load_system(config, origin).apart_from(tuning, testing)
    parameters = live.parameters
    optimizer = _live_optimizer(config, origin, parameters, live.system.gives_nbest)

    def search_settings(
        task: Task, studies: Studies, folder: RunFolder, decoder: Decoder
    ) -> StageResult:
        tuner = BlackBox if optimizer == BLACK_BOX else FeedbackLoop
        return tuner(task, parameters, decoder).run(studies, folder)

    def search(task: Task, studies: Studies, folder: RunFolder, session: Session) -> Tuned:
        return Tuned([search_settings(task, studies, folder, session.decoder(task.tune.corpus))])

    def estimate(task: Task) -> Estimate:
        if optimizer != BLACK_BOX:
            decodes = config.search.decodes
            return Estimate(decodes, decodes * len(tuning) + 2 * len(testing or ()), None, None)
        with closing(Cache(None)) as cache:
            decoder = Decoder(live, config, tuning, Store.of_config(cache, config))
            return BlackBox(task, parameters, decoder).estimate()

    settings = live.stored_table
    identity = {SYSTEM: live.fingerprint, SYSTEM_TABLE: loading.system_table_digest(config)}
    weights_file = live.system.weights_file
    if config.fine_tune is None:
        run = partial(_run_checked, search, live, config, origin, optimizer != BLACK_BOX)
        return Method(
            optimizer, parameters, identity, settings, run, weights_file, estimate, live=live
        )

    searches = optimizer != FINE_TUNE
    recipe = load_recipe(config, origin, config.fine_tune, precedes_search=searches)
    job = FineTuning(config, origin, recipe, live, search_settings if searches else None)
    identity["[fine_tune] table"] = recipe.identity
    run = partial(_run_checked, job.run, live, config, origin, False)
    return Method(
        optimizer, parameters, identity, settings, run, weights_file, job.estimate, live=live
    )


def _run_checked(
    search: Callable[[Task, Studies, RunFolder, Session], Tuned],
    live: loading.LiveSystem,
    config: Config,
    origin: Origin,
    nbest: bool,
    task: Task,
    studies: Studies,
    folder: RunFolder,
) -> Tuned:
    """Run a search, with only those earlier translations and trials that the system still agrees with."""
    plan = config.search
    cache_file = origin.path(plan.cache) if plan.cache else folder.path / CACHE
    corpora = [data.corpus for data in (task.tune, task.test) if data]
    with closing(Cache(cache_file)) as cache, open_workers(plan.workers, plan.dask) as workers:
        earlier_trials = studies.settings_tried(MAIN_STUDY)
        session = Session(
            live,
            config,
            corpora,
            cache,
            workers,
            folder,
            studies,
            earlier_trials,
            nbest,
            task.is_timed,
        )
        tuned: Tuned = session.run(
            partial(search, task, studies, folder, session), attrgetter("params")
        )
    tuned = tuned.with_caveats(session.caveats)
    return replace(tuned, decoded_segments=session.decoded_segments, checks=session.checks)


def _live_optimizer(
    config: Config, origin: Origin, parameters: Parameters, gives_nbest: bool
) -> str:
    """Weights go through the feedback loop. Anything else is searched as a black box."""
    chosen: str | None = config.search.optimizer
    if config.fine_tune is not None and not (
        chosen or parameters.named or gives_nbest or config.search.objectives
    ):
        return FINE_TUNE
    others = [name for name in parameters.named if name not in parameters.weights]
    if chosen in (None, "optuna") and (others or not gives_nbest or config.search.objectives):
        chosen = BLACK_BOX
    if chosen == BLACK_BOX:
        space = parameters.space()
        if not space and config.corrections is None:
            raise origin.error(
                ("params",),
                "there is nothing to tune: give a parameter in [params] a range or choices",
            )
        for name, declared in space.items():
            try:
                distributions({name: declared})
            except InputError as error:
                raise origin.error(("params", name), error) from None
    elif not gives_nbest:
        raise origin.error(
            ("search", "optimizer"), f"{chosen} needs n-best lists, and this system gives none"
        )
    elif others:
        cause = f'{chosen} tunes feature weights only: fix {others[0]} at one value, or use optimizer = "{BLACK_BOX}"'
        raise origin.error(("params", others[0]), cause)
    return chosen or "risk"
