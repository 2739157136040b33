"""Holds the monitor's record (see templates/top.v) against the expected words and the declared timing."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from duomap.config import Config
from duomap.fixed.pipeline import layer_bits
from duomap.vectors.words import from_hex, from_ints, to_hex, unpack_stimulus
from duomap_cosim.comparison import Compared, code_of, described
from duomap_cosim.results import Difference, Failure, Result
from duomap_rtl.scenarios import Scenario, Traffic
from duomap_rtl.timing import Timing

_HISTORY = 3
# Each of the monitor's rules, with the kind of failure and its message.
_RULES = {
    "unknown_ready": ("unknown", "s_axis_tready is X or Z after reset"),
    "unknown_valid": ("unknown", "m_axis_tvalid is X or Z after reset"),
    "withdrawn": ("protocol", "m_axis_tvalid fell while the output was stalled"),
    "changed": ("protocol", "m_axis_tdata, tuser or tlast changed while the output was stalled"),
    "busy": ("protocol", "busy is not: rst, or s_axis_tvalid, or no s_axis_tready, or a tone inside"),
}


@dataclass(slots=True)
class _Tone:
    number: int
    word: bytes
    expected: str
    bits: tuple[int, int]
    before: tuple[bytes, ...]
    accepted: int = 0
    user: str = ""
    last: str = ""


class Scoreboard:
    """With `timing` off, latency and rate are measured but may be anything."""

    def __init__(
        self, config: Config, declared: Timing, scenario: Scenario, timing: bool, compared: Compared
    ) -> None:
        self.result = Result(scenario.name)
        self._config, self._timing, self._full_rate = config, timing, scenario.traffic == Traffic()
        self._compared = compared
        self._latency, self._cycles, self._absolute = declared.latency, declared.cycles, declared.absolute
        self._waiting = self._tones(scenario)
        self._inside: deque[_Tone] = deque()
        self._newest: _Tone | None = None
        self._delivered: _Tone | None = None
        self._first_delivery = self._last_delivery = -1
        self._late: Failure | None = None
        self._late_waking: Failure | None = None
        self._just_reset = False
        self._wake, self._last_reset = declared.wake, 0
        self._gated = bool(scenario.traffic.gate)

    def judge(self, record: Iterable[str], trouble: str | None) -> Result:
        """`trouble` is why the simulator did not end in order, if it did not."""
        result, finished = self.result, False
        for line in record:
            if not line.endswith("\n"):  # the simulator was ended while it wrote this one
                continue
            kind, *fields = line.split()
            if kind == "I":
                self._accept(int(fields[0]), *fields[1:])
            elif kind == "O":
                self._deliver(int(fields[0]), int(fields[1]), *fields[2:])
            elif kind == "R":
                self._just_reset = self._newest is not None
                self._last_reset = int(fields[0])
                self._inside.clear()
            elif kind == "Y":
                self._woken(int(fields[0]))
            elif kind == "G":
                result.stopped_clocks += 1
            elif kind == "F":
                self._broken(int(fields[0]), fields[1])
            elif kind == "E":
                finished = True
        owed = self._inside[0] if self._inside else next(self._waiting, None)
        if trouble or owed or not finished:
            message = trouble or "the simulation ended early"
            self._fail("timeout" if message.startswith("time-out") else "aborted", message, owed)
        if not result.tones:
            self._fail("empty", "no tone was compared, and an empty run proves nothing", None)
        if self._gated and not result.stopped_clocks:
            self._fail("protocol", "busy never stopped the clock, though the detector was often idle", None)
        if self._full_rate and result.tones > 1:
            interval = (self._last_delivery - self._first_delivery) / (result.tones - 1)
            result.cycles_per_tone = int(interval) if interval.is_integer() else interval
        # A wrong value matters more than a wrong time, and a lost tone shows as both.
        result.failure = result.failure or self._late or self._late_waking
        return result

    def _tones(self, scenario: Scenario) -> Iterator[_Tone]:
        number, before = 0, tuple[bytes, ...]()
        for words, expected in scenario.tones():
            bits = layer_bits(unpack_stimulus(words, self._config), self._config).tolist()
            expected = expected & from_ints([self._compared.mask], expected.shape[1])
            for word, answer, pair in zip(to_hex(words).split(), to_hex(expected).split(), bits, strict=True):
                yield _Tone(number, word, answer.decode(), tuple(pair), before)
                number, before = number + 1, (*before, word)[-_HISTORY:]

    def _woken(self, clock: int) -> None:
        took = clock - self._last_reset
        if self._timing and self._wake not in (None, took) and self._late_waking is None:
            message = f"s_axis_tready rose {took} clocks after the reset on clock {self._last_reset}"
            self._late_waking = Failure("timing", f"{message}, and {self._wake} are declared")

    def _accept(self, clock: int, user: str, last: str) -> None:
        tone, previous = next(self._waiting), self._newest
        tone.accepted, tone.user, tone.last = clock, user, last
        if self._full_rate and previous and clock - previous.accepted != self._cycles[previous.bits]:
            took, declared = clock - previous.accepted, self._cycles[previous.bits]
            self._mistimed(f"took {took} cycles, and {declared} are declared", previous)
        self._inside.append(tone)
        self._newest = tone

    def _deliver(self, clock: int, offered: int, user: str, last: str, data: str) -> None:
        tone, result = self._inside.popleft(), self.result
        if not result.tones:
            self._first_delivery, result.latency = clock, offered - tone.accepted
            if not self._absolute:  # no tone is in the first one's way, so it shows the pipeline's depth
                depth = result.latency - self._latency[tone.bits]
                self._latency = {bits: depth + clocks for bits, clocks in self._latency.items()}
        result.tones += 1
        if not self._is(tone, user, last, data):
            result.mismatches += 1
            if result.failure is None:
                self._wrong(tone, user, last, data)
        # A tone is offered at its latency, or as soon after that as the one before it has gone.
        due = max(tone.accepted + self._latency[tone.bits], self._last_delivery + 1)
        if offered != due:
            took, declared = offered - tone.accepted, due - tone.accepted
            basis = "are declared" if self._absolute else "follow from the first tone's"
            self._mistimed(f"had a latency of {took} clocks, and {declared} {basis}", tone)
        self._last_delivery, self._delivered, self._just_reset = clock, tone, False

    def _wrong(self, tone: _Tone, user: str, last: str, data: str) -> None:
        if data == tone.expected:
            of_user = user != tone.user and "tuser" not in self._compared.ignored
            port, sent, got = ("tuser", tone.user, user) if of_user else ("tlast", tone.last, last)
            difference = Difference(f"m_axis_{port}", int(sent, 16), code_of(got, 0, 4 * len(got)))
            kind, message = "sideband", described(tone.number, difference)[1]
        else:
            difference = self._compared.first_difference(tone.expected, data)
            neighbours = {1: self._inside[0] if self._inside else None, -1: self._delivered}
            slips = [
                slip for slip, other in neighbours.items() if other and self._is(other, user, last, data)
            ]
            kind, message = described(tone.number, difference, *slips[:1])
        self.result.failure = self._failure(kind, message, tone, difference)

    def _is(self, tone: _Tone, user: str, last: str, data: str) -> bool:
        sidebands = {"tuser": user == tone.user, "tlast": last == tone.last}
        return data == tone.expected and all(
            same or name in self._compared.ignored for name, same in sidebands.items()
        )

    def _broken(self, clock: int, rule: str) -> None:
        oldest = self._inside[0] if self._inside else None
        if rule == "extra":
            self.result.mismatches += 1
            what = "a stale tone came out after a reset" if self._just_reset else "an extra tone came out"
            self._fail("extra", f"{what}: m_axis_tvalid is high on clock {clock}, with none owed", None)
        elif rule == "silent":
            self.result.mismatches += max(1, len(self._inside))
            tone = oldest or next(self._waiting, None)
            what = "is missing: it went in and never came out" if oldest else "was never accepted"
            self._fail("timeout", f"time-out on clock {clock}: tone {tone and tone.number} {what}", tone)
        else:
            kind, message = _RULES[rule]
            self._fail(kind, f"{message}, on clock {clock}", oldest)

    def _mistimed(self, what: str, tone: _Tone) -> None:
        if self._timing and self._late is None:
            orders = " and ".join(f"{4**bits}-QAM" for bits in tone.bits)
            place = f"word {tone.number}" if self._config.is_factor_top else f"tone {tone.number} ({orders})"
            self._late = self._failure("timing", f"{place} {what}", tone)

    def _fail(self, kind: str, message: str, tone: _Tone | None) -> None:
        self.result.failure = self.result.failure or self._failure(kind, message, tone)

    def _failure(
        self, kind: str, message: str, tone: _Tone | None, difference: Difference | None = None
    ) -> Failure:
        if tone is None:
            return Failure(kind, message)
        words = from_hex(b"".join([*tone.before, tone.word]), len(tone.word) // 2)
        return Failure(kind, message, tone.number, difference, unpack_stimulus(words, self._config))
