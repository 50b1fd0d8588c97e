"""The template of the `http` system's requests, and filling it in.

Any string in a template may hold placeholders, such as `{model}`. `{source}` stands for one
segment, and `{sources}` for a list of segments.
"""

from dataclasses import dataclass
from typing import Any
from urllib.parse import parse_qs, urlencode, urlsplit

from mttune.params import Values, format_value
from mttune.support.placeholders import fill_tree, placeholder_names
from mttune.systems.http.examples import FewShotExample


@dataclass(frozen=True)
class RequestTemplate:
    """A POST request whose placeholders are not yet filled in."""

    url: str
    query: dict[str, Any]  # parameters to add to the URL
    headers: dict[str, Any]
    body: Any  # nested dicts and lists, to be sent as JSON

    @property
    def placeholders(self) -> set[str]:
        """The names of the placeholders in all parts of the request."""
        return set(placeholder_names([self.url, self.query, self.headers, self.body]))

    @property
    def has_item_for_each_source(self) -> bool:
        """Whether the body is a one-item list with `{source}`, to be repeated for each segment."""
        is_one_item_list = isinstance(self.body, list) and len(self.body) == 1
        return is_one_item_list and "source" in placeholder_names(self.body)

    @property
    def is_batched(self) -> bool:
        """Whether one request can carry several segments."""
        return self.has_item_for_each_source or "sources" in placeholder_names(self.body)

    @property
    def is_chat(self) -> bool:
        """Whether it is a chat request: a list of `messages`, for a single segment."""
        has_messages = isinstance(self.body, dict) and isinstance(self.body.get("messages"), list)
        return has_messages and not self.is_batched

    def fill(self, values: Values, examples: list[FewShotExample]) -> dict[str, Any]:
        """Return the request's "url", "headers" and "body", with `values` for the placeholders.

        `examples` are few-shot examples for a chat request, the most similar first. `values` has
        the segment under "source", and all the request's segments under "sources". A string that is
        exactly one placeholder takes the value itself, so it may become a number or a list.
        """
        url = fill_tree(self.url, values)
        body = self._fill_body(values, examples)
        url = _add_query(url, fill_tree(self.query, values))
        headers = {name: str(value) for name, value in fill_tree(self.headers, values).items()}
        return {"url": url, "headers": headers, "body": body}

    def _fill_body(self, values: Values, examples: list[FewShotExample]) -> Any:
        """Return the filled-in body, with each example as a pair of earlier turns of the chat."""
        if self.has_item_for_each_source:
            [item] = self.body
            return [fill_tree(item, {**values, "source": source}) for source in values["sources"]]
        body = fill_tree(self.body, values)
        # The most similar example comes last, just before the final message, which has the segment.
        for example in reversed(examples):
            question_template = self.body["messages"][-1]["content"]
            # `{glossary}` has the terms of the segment to translate, so an example gets none.
            example_values = {**values, "source": example.source, "glossary": ""}
            question = fill_tree(question_template, example_values)
            body["messages"].insert(-1, {"role": "user", "content": question})
            body["messages"].insert(-1, {"role": "assistant", "content": example.post_edit})
        return body


def _add_query(url: str, parameters: dict[str, Any]) -> str:
    """Return the URL with these query parameters added, except for those that it already has."""
    existing = parse_qs(urlsplit(url).query)
    new = {name: format_value(value) for name, value in parameters.items() if name not in existing}
    if not new:
        return url
    separator = "&" if "?" in url else "?"
    return url + separator + urlencode(new)
