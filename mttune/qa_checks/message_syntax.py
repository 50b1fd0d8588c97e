"""Masking the syntax of ICU and Fluent messages, so that only their prose is left to read.

A *choice* selects among several forms of a message, such as its plurals. Each form is a *branch*,
and is prose. All else in braces is syntax:

    ICU:     {count, plural, one {# file} other {# files}}
    Fluent:  { $count -> [one] one file *[other] many files }

Engines often write broken messages, so this is a tolerant scanner and not a parser. The masked text
lets other code correct the prose without touching the syntax.
"""

import re

MASK = "\ufdd0"  # a Unicode noncharacter, which replaces each character of syntax

_ICU_HEAD = r"\{\s*[^\s{},]+\s*,\s*(?:plural|select|selectordinal)\s*,"
_FLUENT_HEAD = r"\{[^{}]*?->(?=\s*\*?\[)"
_CHOICE_HEAD = re.compile(f"{_ICU_HEAD}|{_FLUENT_HEAD}")
# Splits a message into parts. A part's kind is the name of its group, or None for plain text.
_MESSAGE_PART = re.compile(
    r"""(?P<quoted>'[{}]+'|"[{}]+")"""  # braces that are escaped by quotes
    rf"|(?P<icu>{_ICU_HEAD})"
    rf"|(?P<fluent>{_FLUENT_HEAD})"
    r"|(?P<open>\{)"
    r"|(?P<close>(?<!\s)\s*\}|\})"
    r"|(?P<key>(?:(?<!\s)\s+)?\*?\[[\w .-]+\]\s*)"  # of a Fluent branch, such as *[other]
    r"|(?P<count>#)"  # stands for the number in an ICU branch
    r"""|[^{}'"#*\[\s]+|.""",
    re.DOTALL,
)

# What the scanner can be inside.
_TOP_LEVEL = "top level"
_ICU_CHOICE = "ICU choice"  # but outside its branches
_ICU_BRANCH = "ICU branch"
_FLUENT_CHOICE = "Fluent choice"  # its branches have no braces of their own
_PLACEHOLDER = "placeholder"  # any other braces

_SCOPE_OPENED_BY = {"icu": _ICU_CHOICE, "fluent": _FLUENT_CHOICE, "open": _PLACEHOLDER}


def has_choice(text: str) -> bool:
    """Return whether a text has an ICU or Fluent choice."""
    return "{" in text and bool(_CHOICE_HEAD.search(text))


def with_choices_masked(text: str) -> str:
    """Return a message that has a choice with its syntax masked, and any other text as it is."""
    if has_choice(text):
        return with_braces_masked(text)
    return text


def with_braces_masked(text: str) -> str:
    """Return `text` with MASK for each character in braces, but for the prose of choices' branches.

    The length does not change, so offsets hold for both texts.
    """
    parts = []
    scopes = [_TOP_LEVEL]  # a stack, with the innermost last
    for match in _MESSAGE_PART.finditer(text):
        part = match.group()
        kind = match.lastgroup
        scope = scopes[-1]
        if kind in _SCOPE_OPENED_BY:
            scopes.append(_inner_scope(kind, scope))
        elif kind == "close" and scope != _TOP_LEVEL:
            scopes.pop()
        changes_scope = scopes[-1] != scope
        if changes_scope or _is_syntax(kind, scope):
            parts.append(MASK * len(part))
        else:
            parts.append(part)
    return "".join(parts)


def _inner_scope(kind: str, outer_scope: str) -> str:
    """Return the scope that an opening brace of this kind starts, inside `outer_scope`.

    `kind` is "icu" or "fluent" for the head of a choice, and "open" for a plain brace. Any brace
    directly inside an ICU choice starts a branch, and all that is inside a placeholder belongs to
    it.
    """
    if outer_scope == _ICU_CHOICE:
        return _ICU_BRANCH
    if outer_scope == _PLACEHOLDER:
        return _PLACEHOLDER
    return _SCOPE_OPENED_BY[kind]


def _is_syntax(kind: str | None, scope: str) -> bool:
    """Return whether a part of this kind (a group of `_MESSAGE_PART`) is syntax in `scope`.

    `kind` is None for plain text, and `scope` is the one that was open before the part. The caller
    also masks any part that changes the scope.
    """
    if kind in ("icu", "fluent", "quoted") or scope in (_ICU_CHOICE, _PLACEHOLDER):
        return True
    if scope == _FLUENT_CHOICE:
        return kind in ("key", "close")
    return scope == _ICU_BRANCH and kind == "count"
