"""Turning the content of a page into HTML, with Jinja templates from `templates/`.

The style sheet, the script and the charts are all put into the page. A "part" is a subject's own
page as a section of a summary page, without the frame of an HTML document.
"""

import base64
import hashlib
import json
import re
from functools import cache
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined
from markupsafe import Markup

from mttune.params import format_value
from mttune.report.formats import format_interval, format_p_value, format_score, replace_unprintable
from mttune.report.subjects.base import PageContent

_TEMPLATE_FOLDER = Path(__file__).with_name("templates")

# These cannot match the user's text, in which `<`, `>` and `"` are escaped.
_TAG = re.compile("<[a-zA-Z][^>]*>")
_ATTRIBUTE = re.compile(r'([\w:-]+)="([^"]*)"')
# What comes before an id in the value of each attribute that holds one. Charts use the last two.
_BEFORE_ID = {"id": "", "href": "#", "xlink:href": "#", "clip-path": "url(#"}


def render_page(content: PageContent) -> str:
    """Return a whole HTML document."""
    style = (_TEMPLATE_FOLDER / "style.css").read_text("utf-8")
    script = (_TEMPLATE_FOLDER / "segments.js").read_text("utf-8")
    # The page's Content Security Policy lets only the script with this hash run.
    script_hash = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    html = _fill_in(
        content, part=None, style=Markup(style), script=Markup(script), script_hash=script_hash
    )
    return replace_unprintable(html)


def render_part(content: PageContent, name: str, id_prefix: str) -> Markup:
    """Return a page as a part of another, under the `name` of its subject.

    Each of its ids gets `id_prefix`, since other parts have the same ones.
    """

    def prefix_attribute(attribute: re.Match[str]) -> str:
        key, value = attribute.groups()
        before_id = _BEFORE_ID.get(key)
        if before_id is None or not value.startswith(before_id):
            return attribute[0]
        return f'{key}="{before_id}{id_prefix}{value.removeprefix(before_id)}"'

    html = _fill_in(content, part={"name": name, "id_prefix": id_prefix})
    return Markup(_TAG.sub(lambda tag: _ATTRIBUTE.sub(prefix_attribute, tag[0]), html))


def _fill_in(content: PageContent, **frame_variables: Any) -> str:
    """Fill in a template with its result, its own variables, and those that `base.html` needs."""
    defaults = {"lang": None, "segments": None}
    template = _jinja_environment().get_template(content.template)
    return template.render(defaults | content.variables, result=content.result, **frame_variables)


@cache
def _jinja_environment() -> Environment:
    """Return the environment that loads the templates, escapes their values and has our filters."""
    environment = Environment(
        loader=FileSystemLoader(_TEMPLATE_FOLDER),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "score": format_score,
        "interval": format_interval,
        "p_value": format_p_value,
        "thousands": "{:,}".format,
        "short_value": _short_value,
        "script_json": _script_json,
    }
    return environment


def _short_value(value: Any) -> str:
    """Return a parameter's or an objective's value for a table's cell. None is shown as a dash."""
    if value is None:
        return "–"
    if isinstance(value, float):
        return f"{value:.4g}"
    return format_value(value)


def _script_json(value: Any) -> Markup:
    """Return a value as JSON that is safe inside a <script> element, which only `<` could end."""
    text = json.dumps(value, ensure_ascii=False, separators=(",", ":"))
    return Markup(text.replace("<", "\\u003c"))
