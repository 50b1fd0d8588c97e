"""Reading learned corrections as releases 0.2 and 0.3 stored them.

Today a run has a log of post-edits and a model, each with the same metadata, called `about`. That
includes the *policy*, which says which corrections are deployed. Release 0.3 stored no policy, and
release 0.2 stored only the model.

A *verdict* is a run's evaluation on held-out text. A *job* is a text that is corrected whole, and
*live* text is corrected a segment at a time, with each post-edit fed back. In the settings for
either, `passes` is 1 to make learned changes, and 0 to make none.
"""

import json
import shutil
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from mttune.corrections.draft import CorrectionSettings
from mttune.corrections.policy import JOB_SETTINGS, LiveScope, Policy
from mttune.corrections.records import PostEdit
from mttune.errors import InputError
from mttune.support.files import atomic_write, file_digest
from mttune.support.messages import notice
from mttune.validation.units import MIN_SEGMENTS


def read_format_1(model: Path, header: Mapping[str, Any]) -> tuple[list[PostEdit], dict[str, Any]]:
    """Return the post-edits and the metadata from the header of a release 0.2 model.

    Its arrays are of no use to today's learner, which is trained on the text again. That replaces
    the file, so a copy is saved here, with which the user can go back to that release.
    """
    backup = model.with_name("model-0.2.npz")
    if not backup.exists():
        with suppress(InputError), atomic_write(backup) as scratch:  # the folder may be read-only
            shutil.copy(model, scratch)

    post_edits = []
    examples = header.get("examples")
    if examples:
        sources = examples["raw"]["sources"]["texts"]
        outputs = examples["raw"]["text"]["texts"]
        edits = examples["edited"]["texts"]
        for source, output, edit in zip(sources, outputs, edits, strict=True):
            post_edits.append(PostEdit(source=source, output=output, post_edit=edit))
    else:
        notice(
            f"{model.parent} kept none of its post-edits, since they showed no gain;"
            " to use them, give them again"
        )

    # The stored threshold was for gains that were predicted in another way. So a model that made
    # corrections gets today's settings for whole jobs, and any other gets none.
    settings = JOB_SETTINGS if header["settings"]["passes"] else CorrectionSettings()
    about = {
        "choice": header["choice"],
        # "orders" was that release's name for the forbidden and forced terms.
        "constraints": header["orders"],
        "seed": 1,
        "digest": file_digest(model),
        "settings": asdict(settings),
        "judged": len(post_edits),
    }
    return post_edits, about


def with_policy(folder: Path, about: Mapping[str, Any], post_edit_count: int) -> dict[str, Any]:
    """Return a run's metadata with a policy. If it has none, infer that as its release did.

    `post_edit_count` is how many post-edits the run has now.
    """
    has_policy = "live" in about
    if has_policy:
        return dict(about)

    policy = Policy(
        settings=CorrectionSettings(**about["settings"]),
        follows_spacing=about.get("follows_spacing", False),
        judged=about["judged"],  # how many post-edits the last verdict covered
    )
    makes_corrections = bool(policy.settings.passes)
    if not makes_corrections and _was_rejected_on_a_test_set(folder):
        policy = policy.after_rejection(by_test_set=True)
    elif post_edit_count > policy.judged:
        # Once post-edits had been fed back, those releases used the on-line settings for all text.
        policy = replace(policy, live=LiveScope.EVERYWHERE)
    return {"lang": None, **about, **policy.as_stored()}


def _was_rejected_on_a_test_set(folder: Path) -> bool:
    """Return whether result.json shows corrections that failed on a large enough test set."""
    try:
        result = json.loads((folder / "result.json").read_bytes())
    except (OSError, ValueError):  # the log or the model may have been deployed alone
        return False
    held_out = result.get("held_out")
    # "basis" is the kind of held-out text, such as "test" or "cross-validation".
    if not held_out or held_out["basis"] != "test" or held_out["segments"] < MIN_SEGMENTS:
        return False
    # "params" is what the search found, even if it was then rejected.
    found_corrections = bool(result["params"].get("corrections.passes"))
    return found_corrections and not result["improved"]
