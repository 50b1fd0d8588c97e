"""A config's [fit] table: fit a metric to human scores, then tune against it."""

import inspect

from mttune.errors import unknown
from mttune.files import file_digest
from mttune.messages import notice
from mttune.metrics.base import Metric
from mttune.metrics.registry import load_metric
from mttune.tuner.config import Config, Origin
from mttune.tuner.folder import FITTED, RunFolder
from mttune.tuner.inputs import configured_metric


def fitted_metric(config: Config, origin: Origin, folder: RunFolder) -> Metric:
    """The run's fitted metric. A resumed run does not fit it again."""
    from mttune.tuner.fitting.fit import fit

    table, output = config.fit, folder.path / FITTED
    assert table is not None
    shared = {"lang": config.lang, "encoding": config.encoding, "seed": config.seed}
    known = inspect.signature(fit).parameters.keys() - {"judgments", "metrics", "output", "test"}
    for key in table.options.keys() - known:
        raise origin.error(("fit", key), unknown("[fit.options] key", key, sorted(known)))
    members = [configured_metric(spec, ("fit", "metrics"), origin) for spec in table.metrics]
    judgments, test = origin.path(table.judgments), origin.path(table.test) if table.test else None
    options = shared | table.options
    if not folder.claim({"[fit] table": [file_digest(judgments), test and file_digest(test), table.metrics, options]}):
        output.unlink(missing_ok=True)
    if not output.exists():
        notice(fit(judgments, members, output, test=test, **options).verdict)
    return load_metric(output)
