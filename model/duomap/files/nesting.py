"""Limits on TOML and JSON. Their parsers recurse, and take quadratic time over a long number or key."""

import re

from duomap.errors import InputError

MAX_DEPTH = 32
MAX_DIGITS = 100
# Strings and comments are passed over. A key is a run of words and strings with dots between them.
_STRING = r""""(?:[^"\\\n]|\\.)*+"?|'[^'\n]*+'?"""
_TOKEN = re.compile(rf"{_STRING}|#[^\n]*+|[\w+-]++|\S")


def checked(text: str, origin: object) -> str:
    """`text`, unless it nests too deeply or has too long a number. Its syntax is left to the parser."""
    depth = dots = 0
    after_dot = False
    for match in _TOKEN.finditer(text):
        token = match[0]
        depth = max(depth + (token in "[{") - (token in "]}"), 0)
        dots = dots + 1 if token == "." else dots if after_dot else 0
        after_dot = token == "."
        if max(depth, dots) > MAX_DEPTH:
            fault = f"is nested more deeply than the limit of {MAX_DEPTH}"
        elif len(token) > MAX_DIGITS and re.match(r"[+-]?[0-9]", token):
            fault = f"has a number longer than the limit of {MAX_DIGITS} digits"
        else:
            continue
        line = text.count("\n", 0, match.start()) + 1
        raise InputError(f"{origin}: line {line} {fault}" if "\n" in text else f"{origin}: {fault}")
    return text
