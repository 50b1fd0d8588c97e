"""Translating one batch of segments through a service, with concurrent requests.

Segments are identified by their index among the batch's sources. An `Exchange` makes sure that each
translation goes to the right segment, cleans it up, and records the usage of every request. A
reply's "finish reason" says why it ended early. It is `REFUSED` if a content filter or the model
refused the request.
"""

import html
import json
import re
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any

from mttune.corpus.checks.output import REASONING_NOTICE, without_reasoning
from mttune.errors import LastingFailure, MttuneError, SystemFailure
from mttune.support.placeholders import strings_in
from mttune.systems.base import Reply, join_lines
from mttune.systems.http.client import Client, ContentRefused, RequestTooLarge
from mttune.systems.http.response import (
    REFUSED,
    abnormal_finish_reason,
    find_error,
    join_text_parts,
    reported_tokens,
    value_at,
)
from mttune.systems.usage import Usage, estimated_tokens, total_usage

_HTML_ENTITY = re.compile(r"&#?\w{1,32};")
_REPLY_CHARACTERS_SHOWN = 300  # in an error message


def group_into_requests(
    sources: Sequence[str], max_segments: int, max_bytes: float
) -> list[list[int]]:
    """Return the indices of the sources to send in each request, in order.

    Blank sources are left out, since services refuse empty text or invent a translation for it. A
    source that alone exceeds `max_bytes` gets a request to itself. `max_segments` and `max_bytes`
    limit one request. Bytes are counted in the sources' JSON form.
    """
    groups: list[list[int]] = []
    bytes_left = 0.0
    for index, source in enumerate(sources):
        if not source.strip():
            continue
        size = len(json.dumps(source, ensure_ascii=False).encode(errors="replace"))
        if not groups or len(groups[-1]) == max_segments or size > bytes_left:
            groups.append([])
            bytes_left = max_bytes
        groups[-1].append(index)
        bytes_left -= size
    return groups


def estimate_request_usage(body: Any, sources: Sequence[str], translations: Sequence[str]) -> Usage:
    """Return one request's usage, with its tokens estimated from its body and its translations."""
    return Usage(
        requests=1,
        input_tokens=sum(estimated_tokens(text) + 1 for text in strings_in(body)),
        output_tokens=sum(estimated_tokens(text) for text in translations),
        characters=sum(len(source) for source in sources),
    )


@dataclass
class Exchange:
    """The requests for one batch of sources, and their results so far. `run` is called once."""

    client: Client
    sources: Sequence[str]
    # Returns the "url", "headers" and "body" of the request for the sources at some indices.
    build_request: Callable[[list[int]], dict[str, Any]]
    # Dotted paths into a reply: to its text or texts, and to the reason why it ended.
    answer_path: str
    finish_reason_path: str
    # Whether a request may carry several segments.
    is_batched: bool
    # Whether the service was told that the text is HTML.
    is_html: bool
    # Whether to hide the API key if it appears in a translation.
    redacts_key: bool

    def __post_init__(self) -> None:
        """Start with no results, except that a blank source has an empty translation."""
        self._translations: list[str | None] = [
            None if source.strip() else "" for source in self.sources
        ]
        self._request_usages: list[Usage] = []  # one for each request that was answered
        self._usage_by_segment: dict[int, Usage] = {}
        self._refused: set[int] = set()
        self._cut_off: set[int] = set()
        self._notices: list[str] = []
        self._failures: list[MttuneError] = []

    def run(self, groups: list[list[int]], concurrency: int) -> Reply[str]:
        """Send a request for each group of source indices, and return all that came back.

        A failure is returned in the reply, together with the translations that arrived before it.
        """
        began = time.perf_counter()
        pool = ThreadPoolExecutor(concurrency)
        try:
            list(pool.map(self._translate_or_record_failure, groups))
        finally:
            self.client.close()
            pool.shutdown(wait=False, cancel_futures=True)

        # Tries that failed count as requests, but with no tokens or characters.
        unanswered = Usage(requests=self.client.requests_sent - len(self._request_usages))
        return Reply(
            self._translations,
            seconds=time.perf_counter() - began,
            usage=total_usage([*self._request_usages, unanswered]),
            retries=self.client.retries_sent,
            usage_by_segment=self._usage_by_segment,
            refused=self._refused,
            cut_off=self._cut_off,
            notices=list(dict.fromkeys(self._notices)),
            failure=self._main_failure(),
        )

    def _main_failure(self) -> MttuneError | None:
        """Return the first failure that would end the whole run, or else the first of any kind.

        A `LastingFailure`, such as a used-up quota, ends the run. Return None if nothing failed.
        """
        for failure in self._failures:
            if isinstance(failure, LastingFailure):
                return failure
        return self._failures[0] if self._failures else None

    def _translate_or_record_failure(self, indices: list[int]) -> None:
        """Translate some sources. On failure, record the error and stop all further requests.

        Replies that are already on their way are still kept, since they are paid for.
        """
        try:
            self._translate(indices)
        except MttuneError as failure:
            self._failures.append(failure)
            self.client.close()

    def _translate(self, indices: list[int]) -> None:
        """Request translations of the sources at these indices, and store them with their usage.

        A request that is too large is halved. If a reply has the wrong number of translations,
        each source is requested again by itself.
        """
        request = self.build_request(indices)
        sources = [self.sources[index] for index in indices]
        try:
            reply = self.client.post(
                request["url"], request["headers"], request["body"], find_error
            )
            finish_reason = abnormal_finish_reason(reply, self.finish_reason_path)
        except ContentRefused:
            reply = None
            finish_reason = REFUSED
        except RequestTooLarge as error:
            if len(indices) == 1:
                raise SystemFailure(
                    f"{error} (for the segment {sources[0][:60]!r} alone)"
                ) from None
            middle = len(indices) // 2
            self._translate(indices[:middle])
            self._translate(indices[middle:])
            return

        texts = [] if finish_reason == REFUSED else self._texts_in(reply)
        usage = estimate_request_usage(request["body"], sources, texts)
        # An estimate of tokens is good enough for a cap, but only the service's count is priced.
        billed_usage = Usage(requests=1, characters=usage.characters)
        token_counts = reported_tokens(reply)
        if token_counts is not None:
            input_tokens, output_tokens = token_counts
            usage = replace(usage, input_tokens=input_tokens, output_tokens=output_tokens)
            billed_usage = usage

        if len(indices) == 1:
            # Whatever came back belongs to this one source. A refusal leaves it empty.
            texts = [" ".join(texts)]
        if len(texts) != len(indices):
            # The translations cannot be matched to their sources.
            self._request_usages.append(usage)
            for index in indices:
                self._translate([index])
            return

        if finish_reason:
            usage = replace(usage, abnormal_finishes={finish_reason: 1})
            self._record_abnormal_finish(indices, finish_reason)
        self._request_usages.append(usage)
        self._usage_by_segment.update(zip(indices, billed_usage.shared_among(sources), strict=True))
        for index, text in zip(indices, texts, strict=True):
            self._store_translation(index, text)

    def _record_abnormal_finish(self, indices: list[int], finish_reason: str) -> None:
        """Mark all of a request's segments as refused, or else its last segment as cut off."""
        if finish_reason == REFUSED:
            self._refused.update(indices)
            return
        self._cut_off.add(indices[-1])
        if finish_reason == "length":
            cause = "the service cut replies off at its token limit"
        else:
            cause = f"replies ended with the reason {finish_reason!r}"
        self._notices.append(f"{cause}; they are kept as they are")

    def _store_translation(self, index: int, text: str) -> None:
        """Store a translation on one line, without added HTML escapes, reasoning or the API key."""
        source = self.sources[index]
        if self.is_html:
            text = _unescape_added_entities(text, source)
        # This drops an LLM's <think> block.
        translation = without_reasoning(text, source)
        if translation != text:
            self._notices.append(REASONING_NOTICE)
        if self.redacts_key:
            translation = self.client.redact(translation)
        self._translations[index] = join_lines(translation)

    def _texts_in(self, reply: Any) -> list[str]:
        """Return the texts at `answer_path` in a reply, with "" for a null.

        Raise `SystemFailure` if the path is missing, or leads to something else.
        """
        try:
            # A chat reply's list of typed parts becomes one string.
            answer = join_text_parts(value_at(reply, self.answer_path))
        except (LookupError, TypeError, ValueError):
            raise SystemFailure(
                f"the reply has no {self.answer_path}: {self._excerpt(reply)}"
            ) from None
        texts = answer if isinstance(answer, list) else [answer]
        has_too_many = len(texts) > 1 and not self.is_batched
        if has_too_many or not all(isinstance(text, str | None) for text in texts):
            raise SystemFailure(f"{self.answer_path} is not one text: {self._excerpt(answer)}")
        return [text or "" for text in texts]

    def _excerpt(self, value: Any) -> str:
        """Return the start of a JSON value for an error message, without the API key."""
        return self.client.redact(json.dumps(value))[:_REPLY_CHARACTERS_SHOWN]


def _unescape_added_entities(text: str, source: str) -> str:
    """Turn the HTML entities in a translation into characters, unless the source has them too.

    A service that is asked for HTML escapes quotation marks and the like.
    """

    def unescape(match: re.Match[str]) -> str:
        entity = match[0]
        return entity if entity in source else html.unescape(entity)

    return _HTML_ENTITY.sub(unescape, text)
