"""Taking custom options, such as `(confluent.field_meta)`, out of a `.proto` file.

They never change how data is written, and registries accept them with no import, or with fields
newer than the client's copy of their definition. protoc accepts neither.
"""

import re
from collections.abc import Iterator

_TOKEN = re.compile(
    r"""
    (?P<comment> //[^\n]* | /\*.*?(?:\*/|\Z) )
    | "(?:\\.|[^"\\\n])*"? | '(?:\\.|[^'\\\n])*'?
    | option\s*\( (?!\s*(?:stream\s+)?[\w.]+\s*\)\s*returns\b)  # and not a method of that name
    | \w+ | .
    """,
    re.DOTALL | re.VERBOSE,
)
_DEPTH = dict.fromkeys("[{", 1) | dict.fromkeys("]}", -1)


def without_custom_options(source: str) -> str:
    """Line numbers are kept, so that protoc's errors still point at the right lines."""
    tokens = (_blank(each[0]) if each["comment"] else each[0] for each in _TOKEN.finditer(source))
    kept = []
    for token in tokens:
        if token.startswith("option") and token.endswith("("):
            kept.append(_blank(token + _until(tokens, ";")[0]))
        else:
            kept.append(_bracketed(tokens) if token == "[" else token)
    return "".join(kept)


def _bracketed(tokens: Iterator[str]) -> str:
    standard, blanks, end = [], [], ","
    while end == ",":
        option, end = _until(tokens, ",", "]")
        if option.lstrip().startswith("("):
            blanks.append(_blank(option))
        else:
            standard.append(option)
    return (f"[{','.join(standard)}{end}" if standard else "") + "".join(blanks)


def _until(tokens: Iterator[str], *ends: str) -> tuple[str, str]:
    """The text before one of these marks that is outside any brackets, and the mark."""
    taken: list[str] = []
    depth = 0
    for token in tokens:
        if depth == 0 and token in ends:
            return "".join(taken), token
        taken.append(token)
        depth += _DEPTH.get(token, 0)
    return "".join(taken), ""


def _blank(text: str) -> str:
    return "\n" * text.count("\n") or " "
