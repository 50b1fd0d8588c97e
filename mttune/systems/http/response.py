"""Reading a service's parsed JSON reply: its text, finish reason, token counts and any error.

A path into a reply is a series of keys and list indices joined by dots, such as
`choices.0.message.content`. A `*` in it takes every item of a list.
"""

from typing import Any

# The finish reason of a reply that a content filter, or the model itself, refused.
REFUSED = "content_filter"

_NORMAL_FINISH_REASONS = ("", "stop", "eos", "eos_token", "end_turn", "stop_sequence", "end")
# Other services' finish reasons, with OpenAI's name for each.
_OPENAI_FINISH_REASONS = {
    "max_tokens": "length",
    "model_context_window_exceeded": "length",
    "refusal": REFUSED,
}


def value_at(value: Any, path: str) -> Any:
    """Return the part of a JSON value that a path leads to.

    Raise `LookupError`, `TypeError` or `ValueError` if there is no such part.
    """
    if not path:
        return value
    step, _, rest = path.partition(".")
    if not isinstance(value, list):
        return value_at(value[step], rest)
    if step == "*":
        return [value_at(item, rest) for item in value]
    return value_at(value[int(step)], rest)


def _first_value_at(reply: Any, *paths: str) -> Any:
    """Return the first truthy value at one of the paths, or None. Empty paths are skipped."""
    for path in paths:
        if not path:
            continue
        try:
            value = value_at(reply, path)
        except (LookupError, TypeError, ValueError):
            continue
        if value:
            return value
    return None


def find_error(reply: Any) -> Any:
    """Return the error inside a reply that came with HTTP 200, or None.

    Some gateways send that status before the model has run, so they report failure in the body.
    """
    error = _first_value_at(reply, "error", "choices.0.error")
    # Some services have an "error" field even in a good reply.
    has_code_zero = isinstance(error, dict) and error.get("code") in (0, "0")
    means_success = has_code_zero or str(error).lower() in ("none", "ok", "success")
    if error and not means_success:
        return error
    if _first_value_at(reply, "choices.0.finish_reason") == "error":
        return {"finish_reason": "error"}
    return None


def abnormal_finish_reason(reply: Any, path: str) -> str | None:
    """Return why a reply ended early, such as "length" or `REFUSED`; None if it ended normally.

    The reason is looked for at `path`, and then where OpenAI puts it.
    """
    if _first_value_at(reply, "choices.0.message.refusal"):
        return REFUSED
    reason = _first_value_at(reply, path, "choices.0.finish_reason")
    if not isinstance(reason, str):
        return None
    reason = reason.lower()
    if reason in _NORMAL_FINISH_REASONS:
        return None
    return _OPENAI_FINISH_REASONS.get(reason, reason)


def reported_tokens(reply: Any) -> tuple[int, int] | None:
    """Return the service's own counts of input and output tokens, or None if it gives none."""
    input_tokens = _first_value_at(reply, "usage.prompt_tokens", "usage.input_tokens")
    output_tokens = _first_value_at(reply, "usage.completion_tokens", "usage.output_tokens")
    if isinstance(input_tokens, int) and isinstance(output_tokens, int | None):
        return input_tokens, output_tokens or 0
    return None


def join_text_parts(content: Any) -> Any:
    """If a chat reply's content is a list of typed parts, return its text parts as one string.

    Other parts, such as reasoning, are dropped. Content of any other form is returned unchanged.
    """
    if not isinstance(content, list) or not content:
        return content
    if not all(isinstance(part, dict) and "type" in part for part in content):
        return content
    text_parts = [part for part in content if part["type"] in ("text", "output_text")]
    return "".join(str(part.get("text") or "") for part in text_parts)
