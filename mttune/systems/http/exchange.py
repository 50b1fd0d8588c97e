"""One decode's traffic with a service: requests out, one translation for each source back, and an account of it.

A reply holds the text, why it ended, what it cost, and any error.
"""

import html
import json
import re
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any

from mttune.corpus.checks.output import REASONING_NOTICE, without_reasoning
from mttune.errors import LastingFailure, MttuneError, SystemFailure
from mttune.systems.base import Reply, joined_lines
from mttune.systems.http.client import Client, Refused, TooLarge
from mttune.systems.usage import Usage, estimated_tokens, total_usage

REFUSED = "content_filter"

_FINISH_NOTICES = {
    "length": "the service cut replies off at its token limit; they are kept as they are"
}

_NORMAL_FINISHES = (None, "", "stop", "eos", "eos_token", "end_turn", "stop_sequence", "end")
_FINISH_NAMES = {
    "max_tokens": "length",
    "model_context_window_exceeded": "length",
    "refusal": REFUSED,
}


def batches_of(sources: Sequence[str], size: int, most_bytes: float) -> list[list[int]]:
    """Blank sources are not sent: services refuse empty text, or invent some."""
    batches: list[list[int]] = []
    room = 0.0
    for place, source in enumerate(sources):
        if source.strip():
            needed = len(json.dumps(source, ensure_ascii=False).encode(errors="replace"))
            if not batches or len(batches[-1]) == size or needed > room:
                batches.append([])
                room = most_bytes
            batches[-1].append(place)
            room -= needed
    return batches


def _unescaped(text: str, source: str) -> str:
    """Asked for HTML, a service escapes quotes and the like. Only the entities that the source has are meant."""
    return re.sub(
        r"&#?\w{1,32};",
        lambda found: found[0] if found[0] in source else html.unescape(found[0]),
        text,
    )


def estimated_usage(body: Any, sources: Sequence[str], translations: Sequence[str]) -> Usage:
    sent = sum(estimated_tokens(text) + 1 for text in _strings(body))
    return Usage(1, sent, sum(map(estimated_tokens, translations)), sum(map(len, sources)))


def _strings(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _strings(item)


@dataclass
class Exchange:
    client: Client
    sources: Sequence[str]
    request: Callable[[list[int]], dict[str, Any]]  # makes the one for the sources at some places
    answer: str  # a path in a reply, as is the next
    finish_reason: str
    is_batched: bool
    is_html: bool
    hides_key: bool

    def __post_init__(self) -> None:
        self._translations: list[str | None] = [
            None if source.strip() else "" for source in self.sources
        ]
        self._usage: list[Usage] = []
        self._usage_by_place: dict[int, Usage] = {}
        self._refused: set[int] = set()
        self._cut_off: set[int] = set()
        self._notices: list[str] = []
        self._failures: list[MttuneError] = []

    def run(self, batches: list[list[int]], concurrency: int) -> Reply[str]:
        """Send a request for each batch of places, and return what came back."""
        began = time.perf_counter()
        pool = ThreadPoolExecutor(concurrency)
        try:
            list(pool.map(self._attempt, batches))
        finally:
            self.client.close()
            pool.shutdown(wait=False, cancel_futures=True)

        unanswered = Usage(requests=self.client.requests_sent - len(self._usage))
        lasting = [failure for failure in self._failures if isinstance(failure, LastingFailure)]
        return Reply(
            self._translations,
            seconds=time.perf_counter() - began,
            usage=total_usage([*self._usage, unanswered]),
            retries=self.client.retries_sent,
            usage_by_place=self._usage_by_place,
            refused=self._refused,
            cut_off=self._cut_off,
            notices=list(dict.fromkeys(self._notices)),
            failure=next(iter(lasting or self._failures), None),
        )

    def _attempt(self, places: list[int]) -> None:
        """After a failure nothing more is sent, but replies that are on their way are kept: they are paid for."""
        try:
            self._send(places)
        except MttuneError as failure:
            self._failures.append(failure)
            self.client.close()

    def _send(self, places: list[int]) -> None:
        """Ask for the sources at some places, in smaller requests if need be."""
        request = self.request(places)
        sources = [self.sources[place] for place in places]
        try:
            reply = self.client.post(request["url"], request["headers"], request["body"], error_in)
            finish = abnormal_finish(reply, self.finish_reason)
        except Refused:
            reply = None
            finish = REFUSED
        except TooLarge as error:
            if len(places) == 1:
                raise SystemFailure(
                    f"{error} (for the segment {sources[0][:60]!r} alone)"
                ) from None
            self._send(places[: len(places) // 2])
            self._send(places[len(places) // 2 :])
            return

        texts = [] if finish == REFUSED else self._texts(reply)
        guess = estimated_usage(request["body"], sources, texts)
        counted = counted_tokens(reply)
        tokens = counted or (guess.input_tokens, guess.output_tokens)
        usage = Usage(1, *tokens, guess.characters)
        if len(places) == 1:
            texts = [" ".join(texts)]
        if len(texts) != len(places):  # which is whose cannot be known, so each is asked for alone
            self._usage.append(usage)
            for place in places:
                self._send([place])
            return

        self._usage.append(replace(usage, abnormal_finishes={finish: 1} if finish else {}))
        # A cap can go by a guess, but a price is put only on tokens that the service counted.
        billed = usage if counted else Usage(1, characters=usage.characters)
        self._usage_by_place.update(zip(places, billed.shared_among(sources), strict=True))
        if finish == REFUSED:
            self._refused.update(places)
        elif finish:
            self._cut_off.add(places[-1])
            otherwise = f"replies ended with the reason {finish!r}; they are kept as they are"
            self._notices.append(_FINISH_NOTICES.get(finish, otherwise))
        for place, text in zip(places, texts, strict=True):
            self._keep(place, text)

    def _keep(self, place: int, text: str) -> None:
        """Store a translation, without what the service added to it."""
        source = self.sources[place]
        if self.is_html:
            text = _unescaped(text, source)
        answer = without_reasoning(text, source)
        if answer != text:
            self._notices.append(REASONING_NOTICE)
        if self.hides_key:
            answer = self.client.scrub(answer)
        self._translations[place] = joined_lines(answer)

    def _texts(self, reply: Any) -> list[str]:
        try:
            found = with_parts_joined(follow(reply, self.answer))
        except (LookupError, TypeError, ValueError):
            shown = self.client.scrub(json.dumps(reply))[:300]
            raise SystemFailure(f"the reply has no {self.answer}: {shown}") from None
        texts = found if isinstance(found, list) else [found]
        if (len(texts) > 1 and not self.is_batched) or not all(
            isinstance(text, str | None) for text in texts
        ):
            raise SystemFailure(
                f"{self.answer} is not one text: {self.client.scrub(json.dumps(found))[:300]}"
            )
        return [text or "" for text in texts]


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
    has_code_0 = isinstance(error, dict) and error.get("code") in (0, "0")
    says_none = has_code_0 or str(error).lower() in ("none", "ok", "success")
    if error and not says_none:
        return error
    return (
        {"finish_reason": "error"} if _found(reply, "choices.0.finish_reason") == "error" else None
    )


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
    return (
        (sent, received or 0)
        if isinstance(sent, int) and isinstance(received, int | None)
        else None
    )


def with_parts_joined(found: Any) -> Any:
    """Content may come as a list of typed parts, of which reasoning is one type."""
    if not (
        isinstance(found, list)
        and found
        and all(isinstance(part, dict) and "type" in part for part in found)
    ):
        return found
    return "".join(
        str(part.get("text") or "") for part in found if part["type"] in ("text", "output_text")
    )
