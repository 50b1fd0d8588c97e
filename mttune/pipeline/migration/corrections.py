"""Corrections as releases 0.2 and 0.3 stored them: without a policy, and in 0.2 without a log."""

import json
import shutil
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from mttune.corrections.draft import Settings
from mttune.corrections.policy import JOB, Live, Policy
from mttune.corrections.records import PostEdit
from mttune.errors import InputError
from mttune.support.files import file_digest, replacing
from mttune.support.messages import notice
from mttune.validation.units import FEWEST_SEGMENTS


def read_format_1(model: Path, header: Mapping[str, Any]) -> tuple[list[PostEdit], dict[str, Any]]:
    """Return the post-edits in a model of release 0.2, and the facts that a log keeps beside them.

    Its arrays are of no use to today's learner, which is taught the text again. The model will be
    replaced then, so a copy is kept, with which one can go back to that release.
    """
    copy = model.with_name("model-0.2.npz")
    if not copy.exists():
        with suppress(InputError), replacing(copy) as scratch:  # the folder may be read-only
            shutil.copy(model, scratch)

    post_edits = []
    if examples := header.get("examples"):
        sources = examples["raw"]["sources"]["texts"]
        outputs = examples["raw"]["text"]["texts"]
        edits = examples["edited"]["texts"]
        for source, output, edit in zip(sources, outputs, edits, strict=True):
            post_edits.append(PostEdit(source=source, output=output, post_edit=edit))
    else:
        notice(
            f"{model.parent} kept none of its post-edits, since they showed no gain; to use them, give them again"
        )

    # Its threshold was for gains that were predicted in another way.
    settings = JOB if header["settings"]["passes"] else Settings()
    about = {
        "choice": header["choice"],
        "constraints": header["orders"],
        "seed": 1,
        "digest": file_digest(model),
        "settings": asdict(settings),
        "judged": len(post_edits),
    }
    return post_edits, about


def with_policy(folder: Path, about: Mapping[str, Any], post_edits: int) -> dict[str, Any]:
    """Return a run's stored facts, with the policy that its release inferred from them."""
    if "live" in about:
        return dict(about)

    policy = Policy(
        settings=Settings(**about["settings"]),
        follows_spacing=about.get("follows_spacing", False),
        judged=about["judged"],
    )
    if not policy.settings.passes and _was_rejected_on_a_test_set(folder):
        policy = policy.rejected(by_test_set=True)
    elif post_edits > policy.judged:
        policy = replace(policy, live=Live.EVERYWHERE)
    return {"lang": None, **about, **policy.as_stored()}


def _was_rejected_on_a_test_set(folder: Path) -> bool:
    try:
        result = json.loads((folder / "result.json").read_bytes())
    except (OSError, ValueError):  # the log or the model may have been deployed alone
        return False
    held_out = result.get("held_out")
    if not held_out or held_out["basis"] != "test" or held_out["segments"] < FEWEST_SEGMENTS:
        return False
    return bool(result["params"].get("corrections.passes")) and not result["improved"]
