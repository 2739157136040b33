"""The scoreboard for a bench of the user's own: `duomap_cosim.Scoreboard`."""

import operator
import re
from collections import deque
from collections.abc import Sequence
from os import PathLike
from typing import NoReturn, SupportsIndex

from duomap.config import DEFAULT_PRESET, Config
from duomap.errors import InputError
from duomap.ports import Ports, checked_word
from duomap.vectors.tops import Top
from duomap_cosim.comparison import Compared, Word


class Scoreboard:
    """Compares each output word with the model's answer to the input word that is owed one.

    It needs no simulator. Tones are numbered from 0 as they are sent. A fault raises `AssertionError`, and
    `finish` raises the first one again, in case the bench has swallowed it.

    `config` and `second_top` are as for `duomap.Ports`. `ignore` names outputs that are not compared, as
    `duomap verify --ignore` does.

    Attributes:
        compared: how many words have matched.
    """

    def __init__(
        self,
        config: Config | str | PathLike[str] = DEFAULT_PRESET,
        *,
        ignore: str | Sequence[str] = (),
        second_top: bool = False,
    ) -> None:
        self._ports = Ports(config, second_top=second_top)
        self._top = Top.of(self._ports.config, "factor" if second_top else "")
        self._ignore = [ignore] if isinstance(ignore, str) else list(ignore)
        self._compared = Compared.of(self._top, self._ignore, name="ignore")
        self._unanswered, self._owed = list[int](), deque[int]()
        self._sent = self.compared = 0
        self._last: int | None = None
        self._fault: str | None = None

    @property
    def pending(self) -> int:
        """How many tones have been sent and have not come out."""
        return len(self._unanswered) + len(self._owed)

    def sent(self, word: SupportsIndex) -> None:
        """An input word has gone in. It is an integer, or a cocotb value with no unknown bit."""
        self._unanswered.append(checked_word(word, self._ports.input_bits, f"tone {self._sent}"))
        self._sent += 1

    def received(self, word: SupportsIndex | str) -> None:
        """An output word has come out. It is an integer, a cocotb value, or a string of 0, 1, X and Z."""
        actual, tone = _word(word), self._sent - self.pending
        if not self.pending:
            self._fail(f"an extra tone came out, with none owed: {self._sent:,} were sent")
        if self._unanswered and len(self._owed) < 2:
            self._owed.extend(self._ports.predict(self._unanswered))
            self._unanswered.clear()
        compared, width = self._compared, (actual.value | actual.unknown).bit_length()
        if width > self._ports.output_bits:
            compared = Compared.of(self._top, self._ignore, width)
        before, self._last = self._last, self._owed.popleft()
        if not compared.matches(self._last, actual):
            after = self._owed[0] if self._owed else None
            self._fail(compared.fault(tone, self._last, actual, before, after).message)
        self.compared += 1

    def reset(self) -> None:
        """Forgets the tones in flight, as a reset of the detector does."""
        self._unanswered.clear()
        self._owed.clear()
        self._last = None

    def finish(self) -> None:
        """Fails if any word was wrong, if a tone is still owed, or if none was compared."""
        if self._fault:
            raise AssertionError(self._fault)
        if self.pending:
            first = self._sent - self.pending
            self._fail(f"tone {first} is missing: it went in and never came out ({self.pending:,} are owed)")
        if not self.compared:
            self._fail("no tone was compared, and an empty run proves nothing")

    def _fail(self, message: str) -> NoReturn:
        self._fault = self._fault or message
        raise AssertionError(message)


def _word(word: SupportsIndex | str) -> Word:
    # cocotb may be set to resolve unknown bits to 0 or 1, so its values are read by their text.
    if isinstance(word, str) or hasattr(word, "is_resolvable"):
        if re.fullmatch("(?i)[01xzuwlh-]+", text := str(word)):
            return Word.read(re.sub("[^01]", "x", text), 1)
    elif hasattr(word, "__index__") and (value := operator.index(word)) >= 0:
        return Word(value)
    raise InputError(f"word: expected an integer of 0 or more, or a string of bits, got {word!r:.60}")
