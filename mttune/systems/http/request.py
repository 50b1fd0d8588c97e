"""A request's template, and filling it in."""

from dataclasses import dataclass
from typing import Any
from urllib.parse import parse_qs, urlencode, urlsplit

from mttune.params import Values, show
from mttune.support.placeholders import fill_tree, names_in
from mttune.systems.http.examples import Example


@dataclass(frozen=True)
class Request:
    url: str
    query: dict[str, Any]
    headers: dict[str, Any]
    body: Any

    @property
    def names(self) -> set[str]:
        return set(names_in(list(vars(self).values())))

    @property
    def has_item_for_each_source(self) -> bool:
        return isinstance(self.body, list) and len(self.body) == 1 and "source" in names_in(self.body)

    @property
    def is_batched(self) -> bool:
        return self.has_item_for_each_source or "sources" in names_in(self.body)

    @property
    def is_chat(self) -> bool:
        return isinstance(self.body, dict) and isinstance(self.body.get("messages"), list) and not self.is_batched

    def filled(self, values: Values, examples: list[Example]) -> dict[str, Any]:
        """The examples are earlier turns of the chat. The most similar comes last, next to the segment."""
        url, body = fill_tree(self.url, values), fill_tree(self.body, values)
        if self.has_item_for_each_source:
            body = [fill_tree(self.body[0], {**values, "source": source}) for source in values["sources"]]
        if examples:
            turns = ((("user", each.source), ("assistant", each.post_edit)) for each in reversed(examples))
            body["messages"][-1:-1] = [
                {
                    "role": role,
                    "content": fill_tree(
                        self.body["messages"][-1]["content"], {**values, "source": text, "glossary": ""}
                    )
                    if role == "user"
                    else text,
                }
                for pair in turns
                for role, text in pair
            ]
        given = parse_qs(urlsplit(url).query)
        if query := urlencode(
            {name: show(value) for name, value in fill_tree(self.query, values).items() if name not in given}
        ):
            url += ("&" if "?" in url else "?") + query
        return {
            "url": url,
            "headers": {name: str(text) for name, text in fill_tree(self.headers, values).items()},
            "body": body,
        }
