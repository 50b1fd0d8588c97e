"""`mttune tune`: tune a system's parameters against a metric, and write a run folder.

`options.library_keywords(locals())` turns the command's arguments into keywords for the library,
without the unset ones and those that only affect printing. `with_reading_flags` replaces the
parameter `reading` by flags such as `--lang` and `--encoding`.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

import mttune
from mttune.cli import options
from mttune.cli.output import print_first_request, print_inputs, print_json
from mttune.cli.run_summary import print_search_space, print_summary
from mttune.corpus.read_options import ReadKeywords
from mttune.support.interrupts import on_forced_exit
from mttune.support.messages import notice

if TYPE_CHECKING:
    from mttune.tuner.methods.spending import Estimate


@options.with_reading_flags
def command(
    config: Annotated[
        Path | None,
        Argument(
            metavar="CONFIG.toml",
            help="Describes the system, the data and the search. Options override its values.",
        ),
    ] = None,
    output: options.RunFolder = None,
    nbest: Annotated[
        list[Path] | None,
        Option(metavar="FILE", help="An n-best list of the tuning set. Repeat to merge several."),
    ] = None,
    references: options.ReferenceFiles = None,
    sources: options.SourceFile = None,
    docs: options.DocumentIds = None,
    start: Annotated[
        Path | None,
        Option(
            metavar="moses.ini",
            help="The baseline weights, with which the lists were decoded. Default: inferred"
            " from the lists.",
        ),
    ] = None,
    test_nbest: Annotated[
        list[Path] | None, Option(metavar="FILE", help="An n-best list of the test set.")
    ] = None,
    test_references: Annotated[
        list[Path] | None, Option("--test-ref", metavar="REF", help="The test set's references.")
    ] = None,
    test_sources: Annotated[
        Path | None, Option("--test-src", metavar="SRC", help="The test set's source text.")
    ] = None,
    test_docs: Annotated[
        Path | None, Option(metavar="IDS", help="The test set's document ids.")
    ] = None,
    metric: Annotated[
        str | None,
        Option(
            "-m", "--metric", metavar="SPEC", help="The metric to optimise. Default: edit-cost."
        ),
    ] = None,
    optimizer: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="risk (minimum risk), mert or optuna, which tune weights on n-best lists; or"
            " black-box, which decodes for each trial. The default depends on what is"
            " tuned.",
        ),
    ] = None,
    sampler: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="How a black-box search picks its trials: tpe, cmaes, surrogate, nsga2 or random.",
        ),
    ] = None,
    choose: Annotated[
        str | None,
        Option(
            metavar="RULE",
            help="Which trial to deploy: best (the default), fastest, cheapest or a trial's number."
            " A finished run needs no new search.",
        ),
    ] = None,
    margin: Annotated[
        float | None,
        Option(
            metavar="M",
            help="How much worse than the best the fastest or cheapest trial may score. Default:"
            " 1 point of BLEU, chrF or TER, or else 2%.",
        ),
    ] = None,
    trials: Annotated[
        int | None,
        Option(metavar="N", help="The total number of trials, including those before a resume."),
    ] = None,
    seconds: Annotated[
        float | None, Option(metavar="S", help="Start no new trial after this many seconds.")
    ] = None,
    max_requests: options.MaxRequests = None,
    max_tokens: options.MaxTokens = None,
    dry_run: options.DryRun = False,
    restarts: Annotated[
        int | None, Option(metavar="N", help="Random restarts of MERT. Default: 20.")
    ] = None,
    seed: Annotated[int | None, Option(metavar="N", help="Random seed. Default: 1.")] = None,
    workers: Annotated[
        int | None, Option(metavar="N", help="How many decoding jobs to run in parallel.")
    ] = None,
    dask: Annotated[
        str | None, Option(metavar="ADDRESS", help="Decode on this Dask cluster.")
    ] = None,
    storage: Annotated[
        str | None,
        Option(
            metavar="URL",
            help="Keep the Optuna study in this database, rather than in the run folder.",
        ),
    ] = None,
    reading: ReadKeywords = options.FROM_FLAGS,
    trust_code: options.TrustCode = False,
    default_guards: options.DefaultGuards = None,
    require_gain: options.RequireGain = False,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Tune a system's parameters, from a config or from n-best lists.

    Run the same command again to resume.
    """
    keywords = options.library_keywords(locals())
    with resume_hint_on_interrupt():
        from mttune.tuner.methods.spending import Estimate

        result = mttune.tune(**keywords)
    if isinstance(result, Estimate):  # from --dry-run
        print_dry_run(result, as_json)
        return

    if as_json:
        print_json(result)
    else:
        print_summary(result)
        print_inputs(result.inputs)
        folder = result.folder
        print(f"\nOutputs and best.toml are in {folder}. For charts: mttune report {folder}")
    # `significant` says that the held-out score improved, and that its interval excludes 0.
    if require_gain and not result.significant:
        raise Exit(options.EXIT_CHECK_FAILED)


def print_dry_run(estimate: "Estimate", as_json: bool) -> None:
    """Print the estimate of a search's work, its space, and the first request it would send."""
    if as_json:
        print_json(estimate)
        return
    if estimate.trials:
        print(f"Dry run: {estimate}.")
    else:
        print("Dry run: fixed n-best lists need no decoding.")
    print_search_space(estimate.space)
    print_first_request(estimate.request)


@contextmanager
def resume_hint_on_interrupt() -> Iterator[None]:
    """If Ctrl-C or a forced exit stops the block, tell the user that the run can be resumed.

    An exit is forced, without unwinding the stack, if the process does not stop soon after Ctrl-C
    or SIGTERM.
    """

    def print_hint() -> None:
        notice("stopped; finished trials are kept, and the same command resumes")

    try:
        with on_forced_exit(print_hint):
            yield
    except KeyboardInterrupt:
        print_hint()
        raise
