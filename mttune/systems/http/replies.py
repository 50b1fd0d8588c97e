"""What is in a service's reply: the text, why it ended, what it cost, and any error."""

from typing import Any

from mttune.systems.service import REFUSED

_NORMAL_FINISHES = (None, "", "stop", "eos", "eos_token", "end_turn", "stop_sequence", "end")
_FINISH_NAMES = {"max_tokens": "length", "model_context_window_exceeded": "length", "refusal": REFUSED}


def follow(value: Any, path: str) -> Any:
    """Keys and indexes lead into a reply; * takes every item of a list."""
    if not path:
        return value
    step, _, rest = path.partition(".")
    if step == "*" and isinstance(value, list):
        return [follow(item, rest) for item in value]
    return follow(value[int(step) if isinstance(value, list) else step], rest)


def _found(reply: Any, *paths: str) -> Any:
    for path in filter(None, paths):
        try:
            if value := follow(reply, path):
                return value
        except (LookupError, TypeError, ValueError):
            continue
    return None


def error_in(reply: Any) -> Any:
    """Gateways answer 200 before the model has run, so its failure can only be in the body."""
    error = _found(reply, "error", "choices.0.error")
    says_none = str(error).lower() in ("none", "ok", "success") or (
        isinstance(error, dict) and error.get("code") in (0, "0")
    )
    if error and not says_none:
        return error
    return {"finish_reason": "error"} if _found(reply, "choices.0.finish_reason") == "error" else None


def abnormal_finish(reply: Any, path: str) -> str | None:
    if _found(reply, "choices.0.message.refusal"):
        return REFUSED
    reason = _found(reply, path, "choices.0.finish_reason")
    name = reason.lower() if isinstance(reason, str) else None
    return None if name in _NORMAL_FINISHES else _FINISH_NAMES.get(name or "", name)


def counted_tokens(reply: Any) -> tuple[int, int] | None:
    """Of the request and of the reply, where the service says."""
    sent = _found(reply, "usage.prompt_tokens", "usage.input_tokens")
    received = _found(reply, "usage.completion_tokens", "usage.output_tokens")
    return (sent, received or 0) if isinstance(sent, int) and isinstance(received, int | None) else None


def with_parts_joined(found: Any) -> Any:
    """Content may come as a list of typed parts, of which reasoning is one type."""
    if not (isinstance(found, list) and found and all(isinstance(part, dict) and "type" in part for part in found)):
        return found
    return "".join(str(part.get("text") or "") for part in found if part["type"] in ("text", "output_text"))
