"""Names and values from the command line, as Verilog that can be nothing but a name or a value."""

import re
from collections.abc import Sequence
from contextlib import suppress

from duomap.errors import InputError

_NAME = re.compile(r"[A-Za-z_][A-Za-z0-9_$]{0,1000}")
_WHOLE = re.compile(r"(?i)(?:([1-9][0-9]{0,4})?'s?([bodh])|0([box]))?([0-9a-f][0-9a-f_]{0,1100})")
_REAL = re.compile(r"-?[0-9]{1,30}\.[0-9]{1,30}(?:[eE][-+]?[0-9]{1,2})?")
_RADIX = {"b": 2, "o": 8, "d": 10, "h": 16, "x": 16}


def checked_name(option: str, name: str) -> str:
    if not _NAME.fullmatch(name):
        raise InputError(f"{option}: {name[:60]!r} is not a plain Verilog name")
    return name


def whole_number(text: str) -> int | None:
    """The value of 255, 0xff, 0b11 or 8'hff. None for anything else, such as 4'hff."""
    if match := _WHOLE.fullmatch(text):
        with suppress(ValueError):
            value = int(match[4].replace("_", ""), _RADIX[(match[2] or match[3] or "d").lower()])
            return None if match[1] and value >> int(match[1]) else value
    return None


def parameters(options: Sequence[str]) -> dict[str, str]:
    """The texts of --parameter, as Verilog for each name."""
    values = {}
    for option in options:
        name, _, text = (part.strip() for part in option.partition("="))
        if checked_name("--parameter", name) in values:
            raise InputError(f"--parameter: {name} is given twice")
        sign, digits = ("-", text[1:]) if text.startswith("-") else ("", text)
        if (value := whole_number(digits)) is not None:
            plain = str(value) if value < 1 << 31 else f"{value.bit_length() + 1}'sh{value:x}"
            values[name] = sign + (digits if digits.partition("'")[0].isdigit() and "'" in digits else plain)
        elif _REAL.fullmatch(text) or re.fullmatch(r'"[ !#-\[\]-_a-~]{0,1000}"', text):
            values[name] = text
        else:
            raise InputError(
                f"--parameter: expected NAME=VALUE, with a number such as 336 or 8'hff, or plain ASCII in "
                f"""double quotes, as in 'MODE="fast"'; got {option[:80]!r}"""
            )
    return values
