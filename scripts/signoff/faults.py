"""Faults in the generated Verilog. Each replaces one expression: an assigned value or an `if` condition."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from duomap_rtl.design import Design

# A run reads the number of its fault from this file, in the parent of its own folder. 0 is no fault.
SELECTOR = "fault.txt"
LOST_RESET = "lost reset"
_READ_SELECTOR = f"""
integer fault, fault_file;
initial begin
    fault_file = $fopen("../{SELECTOR}", "r");
    if ($fscanf(fault_file, "%d", fault) != 1) $finish;
    $fclose(fault_file);
end
"""
_ASSIGNMENT = re.compile(r"(?m)^(?:assign | +(?:\w+: )?)(\w+)(?:\[\w+\])? <?=\s+([^;]*);$")
_CONDITION = re.compile(r"(?m)^ +if \(([^;]*?)\) begin\s+(?://.*\s+)*(\w+)")
_RESET_BRANCH = re.compile(r"(?s)if \(rst\) begin.*?\n +end\n")
_DECLARATION = re.compile(r"(?m)^(?:wire|reg) (?:\[(\d+):0\] )?(\w+)")
_LITERAL = re.compile(r"(\d+)'h([0-9a-f]+)")
_UNREAD = "unused_bits"
_OTHER_OPERATORS = {
    "+": ["-"],
    "-": ["+"],
    "*": ["+"],
    "&": ["|"],
    "|": ["&"],
    "^": ["|"],
    "==": ["!=", ">="],
    "!=": ["=="],
    ">=": [">", "<"],
    "<": ["<=", ">="],
    "<<": [">>"],
    ">>": ["<<"],
}
_AT_LEAST_EACH = 2


@dataclass(frozen=True)
class Fault:
    """`wrong` stands in place of `right`, which begins at character `start` of `file` and drives `signal`.

    `module` has no prefix. A fault that is `in_reset` acts only while `rst` is high.
    """

    file: str
    module: str
    signal: str
    kind: str
    start: int
    right: str
    wrong: str
    in_reset: bool = False

    def planted(self, files: Mapping[str, str]) -> dict[str, str]:
        return {**files, self.file: self.replaced(files[self.file], self.wrong)}

    def replaced(self, text: str, expression: str) -> str:
        return text[: self.start] + expression + text[self.start + len(self.right) :]

    def __str__(self) -> str:
        return f"{self.module}.{self.signal}: {self.wrong} in place of {self.right}"


def every_site(design: Design, files: Mapping[str, str]) -> list[list[Fault]]:
    """For each expression of the design, every fault that it can have."""
    names = {f"{design.verilog_name(module)}.v": module for module in design.modules}
    return [
        site
        for file, module in names.items()
        for site in _sites(file, module, files[file].partition("`ifdef")[0])
        if site
    ]


def _sites(file: str, module: str, text: str) -> Iterator[list[Fault]]:
    widths = {name: int(top or 0) + 1 for top, name in _DECLARATION.findall(text)}
    unread, branch = _unread_bits(text, widths), _RESET_BRANCH.search(text)
    assignments = [match for match in _ASSIGNMENT.finditer(text) if match[1] != _UNREAD]
    # The last assignment to a register with a reset is the one for all other clocks.
    following = {match[1]: match[2] for match in assignments}
    for match in assignments:
        signal, right = match.groups()
        bits = [bit for bit in range(widths[signal]) if (signal, bit) not in unread]
        changes = list(_changes(right, widths[signal], bits))
        if in_reset := bool(branch and branch.start() < match.start() < branch.end()):
            changes.append((LOST_RESET, following[signal]))
        yield [Fault(file, module, signal, kind, match.start(2), right, to, in_reset) for kind, to in changes]
    for match in _CONDITION.finditer(text):
        right, signal = match.groups()
        kind = "reset" if right == "rst" else "enable"
        yield [
            Fault(file, module, signal, kind, match.start(1), right, to, (right, to) == ("rst", "1'b0"))
            for to in ("1'b0", "1'b1")
        ]


def _unread_bits(text: str, widths: Mapping[str, int]) -> set[tuple[str, int]]:
    """Bits that nothing is connected to, such as those that rounding drops."""
    listed = "".join(re.findall(rf"assign {_UNREAD} =([^;]*);", text))
    bits = set()
    for name, high, low in re.findall(r"(\w+)(?:\[(\d+)(?::(\d+))?\])?", listed):
        places = range(int(low or high), int(high) + 1) if high else range(widths.get(name, 0))
        bits |= {(name, place) for place in places}
    return bits


def _changes(right: str, width: int, bits: Sequence[int]) -> Iterator[tuple[str, str]]:
    def at(match: re.Match[str], text: str) -> str:
        return right[: match.start()] + text + right[match.end() :]

    if right.isdigit():
        yield from (("constant", str(int(right) ^ 1 << bit)) for bit in bits)
        return
    # The masks are signed so that a signed product stays one.
    for bit in [] if _LITERAL.fullmatch(right) else bits:
        yield "stuck bit", f"({right}) | {width}'sh{1 << bit:x}"
        yield "stuck bit", f"({right}) & ~{width}'sh{1 << bit:x}"
        yield "inverted bit", f"({right}) ^ {width}'sh{1 << bit:x}"
    for match in re.finditer(r"(?<=\s)[-+*&|^=<>!]+(?=\s)", right):
        yield from (("operator", at(match, other)) for other in _OTHER_OPERATORS.get(match[0], []))
    for match in re.finditer("~|!(?!=)", right):
        yield "operator", at(match, "")
    for match in _LITERAL.finditer(right):
        for bit in range(int(match[1])):
            yield "constant", at(match, f"{match[1]}'h{int(match[2], 16) ^ 1 << bit:x}")
    for match in re.finditer(r"\s+\?", right):
        start = _start_of_operand(right, match.start())
        for other in ("1'b0", "1'b1", f"!({right[start : match.start()]})"):
            yield "select", right[:start] + other + right[match.start() :]


def _start_of_operand(text: str, end: int) -> int:
    depth = 0
    for place in reversed(range(end)):
        if text[place] in ")}":
            depth += 1
        elif text[place] in "({":
            depth -= 1
        if depth < 0 or (depth == 0 and text[place].isspace()):
            return place + 1
    return 0


def draw(everywhere: Sequence[list[Fault]], count: int, rng: np.random.Generator) -> list[Fault]:
    """Faults in different expressions: a few from each module, and the rest from anywhere.

    Each kind of fault that an expression can have is equally likely.
    """
    ranked, seen = [], Counter[str]()
    for place in rng.permutation(len(everywhere)):
        site = everywhere[place]
        # Every module's first site goes ahead of any second one, and so on up to `_AT_LEAST_EACH`.
        ranked.append((min(seen[site[0].module], _AT_LEAST_EACH), site))
        seen[site[0].module] += 1
    ranked.sort(key=lambda entry: entry[0])

    faults = []
    for _, site in ranked[:count]:
        kind = rng.choice(sorted({fault.kind for fault in site}))
        alike = [fault for fault in site if fault.kind == kind]
        faults.append(alike[rng.integers(len(alike))])
    return sorted(faults, key=lambda fault: (fault.module, fault.start))


def selectable(files: Mapping[str, str], faults: Sequence[Fault]) -> dict[str, str]:
    """All the faults in one design, numbered from 1, so that one build serves them all."""
    texts = dict(files)
    numbered = sorted(enumerate(faults, 1), key=lambda item: (item[1].file, -item[1].start))
    for _, group in groupby(numbered, key=lambda item: (item[1].file, item[1].start)):
        choices = ""
        for number, fault in group:
            choices += f"fault == {number} ? ({fault.wrong}) : "
        texts[fault.file] = fault.replaced(texts[fault.file], f"{choices}({fault.right})")
    for file in {fault.file for fault in faults}:
        texts[file] = re.sub(r"(?m)^module [^;]*;\n", lambda match: match[0] + _READ_SELECTOR, texts[file])
    return texts
