"""What a test finds."""

from dataclasses import dataclass

from duomap.fixed.ports import Stimulus


@dataclass(frozen=True)
class Difference:
    """One signal that is not as the model has it. `actual` is None if it has X or Z bits.

    `layer` counts from 1; in a stage it is the pass's enumerated layer. `bit` counts from 0, as in TS 38.211.
    """

    signal: str
    expected: int
    actual: int | None
    frac: int = 0
    layer: int | None = None
    bit: int | None = None

    def real(self, code: int | None) -> float | None:
        return None if code is None else code * 2.0**-self.frac

    def at(self, tone: int) -> str:
        place = f"layer {self.layer}, bit {self.bit}" if self.layer else self.signal
        return f"tone {tone}, {place}: {self}"

    def __str__(self) -> str:
        return f"expected {self._shown(self.expected)}, got {self._shown(self.actual)}"

    def _shown(self, code: int | None) -> str:
        if code is None:
            return "X"
        return f"code {code} = {self.real(code)!r}" if self.frac else str(code)


@dataclass(frozen=True)
class Failure:
    """The first thing wrong in a test. `history` holds the tone last, after a few of those before it.

    It is `after_reset` if no tone has come out since the last reset.
    """

    kind: str
    message: str
    tone: int | None = None
    difference: Difference | None = None
    history: Stimulus | None = None
    after_reset: bool = False


@dataclass
class Result:
    """`tones` were compared, and `mismatches` were wrong, missing or extra. The clocks are measured.

    `stopped_clocks` are those that a clock gate has kept from the detector. `not_reached` has the aims that a
    test has passed without meeting.
    """

    test: str
    tones: int = 0
    mismatches: int = 0
    failure: Failure | None = None
    cycles_per_tone: float | None = None
    latency: int | None = None
    seconds: float = 0.0
    stopped_clocks: int = 0
    not_reached: tuple[str, ...] = ()
