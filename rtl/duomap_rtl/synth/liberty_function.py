"""Evaluates the function of a Liberty cell's pin."""

import re

from duomap.files.nesting import MAX_DEPTH


def truth_table(function: str, inputs: list[str]) -> int:
    """Bit n is the function's value when the inputs, first one lowest, spell n."""
    return _Parser(function, inputs).either()


class _Parser:
    """Inversion binds tightest, then XOR, then AND (also a blank), then OR. Values are truth tables."""

    def __init__(self, function: str, inputs: list[str]) -> None:
        rows = range(1 << len(inputs))
        self._ones = (1 << len(rows)) - 1
        self._known = {name: sum(((row >> n) & 1) << row for row in rows) for n, name in enumerate(inputs)}
        self._known |= {"0": 0, "1": self._ones}
        self._depth = 0
        # The next token is the last. The function ends as a bracket does.
        self._tokens = [")", *reversed(re.findall(r"[\w\[\].]+|\S", function))]

    def either(self) -> int:
        """All up to the closing bracket, which it takes too."""
        value = self._both()
        while self._take("+", "|"):
            value |= self._both()
        self._tokens.pop()
        return value

    def _both(self) -> int:
        value = self._differ()
        while self._tokens[-1] not in ("+", "|", ")"):
            self._take("&", "*")
            value &= self._differ()
        return value

    def _differ(self) -> int:
        value = self._atom()
        while self._take("^"):
            value ^= self._atom()
        return value

    def _atom(self) -> int:
        token, self._depth = self._tokens.pop(), self._depth + 1
        if self._depth > MAX_DEPTH:
            raise ValueError("the function is nested too deeply")
        if token == "!":
            value = self._ones ^ self._atom()
        elif token == "(":
            value = self.either()
        else:
            value = self._known[token]
        while self._take("'"):
            value ^= self._ones
        self._depth -= 1
        return value

    def _take(self, *operators: str) -> bool:
        """Takes the next token if it is one of these."""
        if self._tokens[-1] not in operators:
            return False
        self._tokens.pop()
        return True
