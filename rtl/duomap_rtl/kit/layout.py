"""Sets MyHDL's Verilog out for a reader: fewer brackets, short slices, and lines that fit a screen."""

import re
import textwrap
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise

COLUMNS = 116
_STATEMENT = re.compile(r"( *(?:assign \w+ =|\w+(?:\[\w+\])? <=) )(.*);")
_CONDITION = re.compile(r"( *(?:if|case) \()(.*)(\)(?: begin)?)")
_DECLARATION = re.compile(r"(?:input wire|output|wire|reg) \[\d+:0\] (\w+);")
_TOKEN = re.compile(r"\$signed\(|[(){}]|[^(){}$]+")
# An operator on the left of one of its own family binds first without brackets.
_FAMILIES = ({"+", "-"}, {"&"}, {"|"}, {"^"})


@dataclass
class _Group:
    """What stands between two brackets."""

    opening: str
    parts: list["str | _Group"]

    @property
    def operators(self) -> set[str]:
        return {word for part in self.parts if isinstance(part, str) for word in re.findall(r" (\W+) ", part)}


def laid_out(text: str, forms: Mapping[str, str]) -> str:
    """`forms` go beside the declarations of their nets."""
    text = re.sub(r"\[(\d+)-1:", lambda match: f"[{int(match[1]) - 1}:", text)
    text = re.sub(r"(?s)^(module \w+ \()\s*(.*?)\s*\);", _joined_ports, text, count=1, flags=re.MULTILINE)
    text = re.sub(r"(?m)^always @\((.*)\)", _sorted_sensitivity, text)
    # With no default kind of net, a port needs its own. MyHDL gives each output one in a line of its own.
    text = re.sub(r"(?m)^input ", "input wire ", text)
    lines = [_line(line.rstrip(), forms) for line in text.splitlines()]
    text = "\n".join(lines) + "\n"
    text = re.sub(r"(?m)^(// .*)\n+(?=assign |always )", r"\1\n", text)
    return re.sub(r"\n{3,}", "\n\n", text)


def _joined_ports(match: re.Match[str]) -> str:
    return f"{match[1]}{' '.join(match[2].split())});"


def _sorted_sensitivity(match: re.Match[str]) -> str:
    """MyHDL lists a process's inputs in the order of a set, which changes from one run to the next."""
    return f"always @({', '.join(sorted(match[1].split(', ')))})"


def _line(line: str, forms: Mapping[str, str]) -> str:
    if line.lstrip().startswith("//"):
        return line
    if (declared := _DECLARATION.fullmatch(line)) and declared[1] in forms:
        return f"{line:52} // {forms[declared[1]]}"
    if statement := _STATEMENT.fullmatch(line):
        line = f"{statement[1]}{_expression(statement[2])};"
    elif condition := _CONDITION.fullmatch(line):
        line = f"{condition[1]}{_expression(condition[2])}{condition[3]}"
    return wrapped(line)


def _replication(match: re.Match[str]) -> str:
    return f"{{{match[0].count(',') + 1}{{{match[1]}}}}}"


def _expression(text: str) -> str:
    return _text(_parsed("", iter(_TOKEN.findall(text.replace("(+", "(")))))


def _parsed(opening: str, tokens: Iterator[str]) -> _Group:
    group = _Group(opening, [])
    for token in tokens:
        if token in ")}":
            break
        group.parts.append(_parsed(token, tokens) if token[-1] in "({" else token)
    return group


def _text(group: _Group) -> str:
    """What the group holds, without its own brackets."""
    texts = []
    for place, part in enumerate(group.parts):
        if isinstance(part, str):
            texts.append(part)
        elif part.opening == "(" and _needs_no_brackets(group, place, part):
            texts.append(_text(part))
        else:
            texts.append(f"{part.opening}{_text(part)}{'}' if part.opening == '{' else ')'}")
    return "".join(texts)


def _needs_no_brackets(outer: _Group, place: int, inner: _Group) -> bool:
    if len(outer.parts) == 1:
        return True
    if isinstance(inner.parts[0], str) and inner.parts[0][0] in "~!" and not inner.operators:
        return outer.parts[0] not in ("~", "!")
    both = outer.operators | inner.operators
    return place == 0 and bool(outer.operators) and any(both <= family for family in _FAMILIES)


def wrapped(line: str) -> str:
    """A long sum or choice gets a line for each term. Anything else that is long breaks at spaces."""
    line = re.sub(r"(?<![\w'])([a-z]\w*(?:\[\d+\])?)(?:, \1(?![\w\[]))+", _replication, line)
    if len(line) <= COLUMNS:
        return line
    indent = line[: len(line) - len(line.lstrip())] + "    "
    braces, cuts = 0, [0]
    for match in re.finditer(r"[{}]| (?=[-+] |\| \(+.* \? )", line):
        if match[0] != " ":
            braces += 1 if match[0] == "{" else -1
        elif not braces:
            cuts.append(match.start())
    if len(cuts) == 1 and line.count(" ? ") == 1:
        cuts.append(line.index(" ? "))
    first, *rest = (line[start:end] for start, end in pairwise([*cuts, len(line)]))
    wrapper = textwrap.TextWrapper(COLUMNS, subsequent_indent=indent, break_long_words=False)
    return "\n".join(map(wrapper.fill, [first, *(indent + term.lstrip() for term in rest)]))
