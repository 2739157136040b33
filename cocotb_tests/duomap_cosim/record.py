"""Compares the monitor's record (see templates/top.v) with the expected words and the declared timing."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

from duomap.fixed.pipeline import layer_bits
from duomap.vectors.tops import Top
from duomap.vectors.words import from_ints, to_ints
from duomap_cosim.comparison import Word
from duomap_cosim.reach import Reach
from duomap_cosim.results import Difference, Failure, Result
from duomap_cosim.subject import Subject
from duomap_rtl.scenarios import Pace, Scenario, Traffic

_HISTORY = 3
# Each of the monitor's rules, with the kind of failure and its message.
_RULES = {
    "unknown_ready": ("unknown", "s_axis_tready is X or Z after reset"),
    "unknown_valid": ("unknown", "m_axis_tvalid is X or Z after reset"),
    "withdrawn": ("protocol", "m_axis_tvalid fell while the output was stalled"),
    "changed": ("protocol", "m_axis_tdata, tuser or tlast changed while the output was stalled"),
    "unkept": ("protocol", "the output's tkeep or tstrb is not high for every byte of the word"),
    "busy": ("protocol", "busy is not: rst, or s_axis_tvalid, or no s_axis_tready, or a tone inside"),
}


@dataclass(slots=True)
class _Tone:
    number: int
    word: int
    expected: int
    bits: tuple[int, int]
    orders: tuple[int, int]
    before: tuple[int, ...]
    accepted: int = 0
    user: str = ""
    last: str = ""


class Referee:
    """With `timing` off, latency and rate are measured, and only the subject's own limits apply."""

    def __init__(self, top: Top, subject: Subject, scenario: Scenario, timing: bool, pace: Pace) -> None:
        self.result, declared, traffic = Result(scenario.name), subject.timing, scenario.traffic
        self._top, self._timing, self._full_rate = top, timing, traffic == Traffic()
        self._compared, self._terms, self._traffic = subject.compared, subject.terms, traffic
        self._latency, self._cycles, self._absolute = declared.latency, declared.cycles, declared.absolute
        self._reach = Reach(top, scenario)
        self._waiting = self._tones(scenario)
        self._inside: deque[_Tone] = deque()
        self._newest: _Tone | None = None
        self._delivered: _Tone | None = None
        self._first_delivery = self._last_delivery = -1
        self._late: Failure | None = None
        self._late_waking: Failure | None = None
        self._just_reset = True
        self._wake, self._last_reset = declared.wake, 0
        self._interval, self._free_from = subject.terms.max_cycles or pace.cycles, 0

    def judge(self, record: Iterable[str], trouble: str | None) -> Result:
        """`trouble` is why the simulator did not end in order, if it did not."""
        result, finished = self.result, False
        for line in record:
            if not line.endswith("\n"):  # the simulator was ended while it wrote this one
                continue
            kind, *fields = line.split()
            if kind == "I":
                self._accept(int(fields[0]), *fields[1:])
            elif kind in "OX":
                data = Word.read(fields[4], 4 if kind == "O" else 1)
                self._deliver(int(fields[0]), int(fields[1]), fields[2], fields[3], data)
            elif kind == "R":
                self._reach.reset(len(self._inside), waiting=fields[1] == "1")
                self._just_reset, self._last_reset = True, int(fields[0])
                self._inside.clear()
            elif kind == "Y":
                self._woken(int(fields[0]))
            elif kind == "G":
                result.stopped_clocks += 1
            elif kind == "Q":
                self._reach.full()
            elif kind == "F":
                self._broken(int(fields[0]), fields[1])
            elif kind == "E":
                finished = True
        # A test that fills the top, or sweeps its resets, has more tones at hand than it sends.
        has_spares = self._traffic.fill or self._traffic.sweep
        unsent = None if has_spares and finished else next(self._waiting, None)
        owed = self._inside[0] if self._inside else unsent
        if trouble or owed or not finished:
            message = trouble or "the simulation ended early"
            self._fail("timeout" if message.startswith("time-out") else "aborted", message, owed)
        if not result.tones:
            self._fail("empty", "no tone was compared, and an empty run proves nothing", None)
        if self._traffic.gate and not result.stopped_clocks:
            self._fail("protocol", "busy never stopped the clock, though the detector was often idle", None)
        if self._full_rate and result.tones > 1:
            self._measure_rate()
        # A wrong value matters more than a wrong time, and a lost tone shows as both.
        result.failure = result.failure or self._late or self._late_waking
        result.not_reached = () if result.failure else self._reach.missed()
        return result

    def _tones(self, scenario: Scenario) -> Iterator[_Tone]:
        number, before = 0, tuple[int, ...]()
        for words, expected in scenario.tones():
            stimulus = self._top.stimulus(words)
            bits, orders = layer_bits(stimulus, self._top.config).tolist(), stimulus.order.tolist()
            for word, answer, pair, codes in zip(
                to_ints(words), to_ints(expected), bits, orders, strict=True
            ):
                yield _Tone(number, word, answer, tuple(pair), tuple(codes), before)
                number, before = number + 1, (*before, word)[-_HISTORY:]

    def _measure_rate(self) -> None:
        interval = (self._last_delivery - self._first_delivery) / (self.result.tones - 1)
        self.result.cycles_per_tone = int(interval) if interval.is_integer() else interval
        most = self._terms.max_cycles
        if self.result.test == "throughput" and most is not None and interval > most:
            message = f"a tone took {interval:g} cycles, and --max-cycles allows {most}"
            self._late = Failure("limit", message)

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
        self._reach.went_in(len(self._inside), clock - previous.accepted - 1 if previous else 0)
        self._newest = tone

    def _deliver(self, clock: int, offered: int, user: str, last: str, data: Word) -> None:
        tone, result = self._inside.popleft(), self.result
        if not result.tones:
            self._first_delivery, result.latency = clock, offered - tone.accepted
            if not self._absolute:  # no tone is in the first one's way, so it shows the pipeline's depth
                depth = result.latency - self._latency[tone.bits]
                self._latency = {bits: depth + clocks for bits, clocks in self._latency.items()}
        result.tones += 1
        self._reach.came_out(tone.orders, tone.expected, clock - offered)
        if not (self._compared.matches(tone.expected, data) and self._has_sidebands(tone, user, last)):
            result.mismatches += 1
            if result.failure is None:
                self._wrong(tone, user, last, data)
        # A tone is offered at its latency, or as soon after that as the one before it has gone.
        due = max(tone.accepted + self._latency[tone.bits], self._last_delivery + 1)
        if offered != due:
            took, declared = offered - tone.accepted, due - tone.accepted
            basis = "are declared" if self._absolute else "follow from the first tone's"
            self._mistimed(f"had a latency of {took} clocks, and {declared} {basis}", tone)
        self._limit_latency(tone, offered)
        self._last_delivery, self._delivered, self._just_reset = clock, tone, False

    def _limit_latency(self, tone: _Tone, offered: int) -> None:
        """A tone that goes in ahead of the rate waits for its turn, and its latency counts from then."""
        most, turn = self._terms.max_latency, max(tone.accepted, self._free_from)
        self._free_from = turn + self._interval
        if most is not None and self._traffic.is_unhindered and offered - turn > most and not self._late:
            took = f"had a latency of {offered - turn} clocks, and --max-latency allows {most}"
            self._late = self._failure("limit", f"{self._named(tone)} {took}", tone)

    def _wrong(self, tone: _Tone, user: str, last: str, data: Word) -> None:
        if self._compared.matches(tone.expected, data):
            of_user = user != tone.user and "tuser" not in self._compared.ignored
            port, sent, got = ("tuser", tone.user, user) if of_user else ("tlast", tone.last, last)
            code = Word.read(got)
            difference = Difference(f"m_axis_{port}", int(sent, 16), None if code.unknown else code.value)
            kind, message = "sideband", difference.at(tone.number)
        else:
            before, after = (
                other.expected if other and self._has_sidebands(other, user, last) else None
                for other in (self._delivered, self._inside[0] if self._inside else None)
            )
            kind, message, difference = self._compared.fault(tone.number, tone.expected, data, before, after)
        self.result.failure = self._failure(kind, message, tone, difference)

    def _has_sidebands(self, tone: _Tone, user: str, last: str) -> bool:
        ignored = self._compared.ignored
        return (user == tone.user or "tuser" in ignored) and (last == tone.last or "tlast" in ignored)

    def _broken(self, clock: int, rule: str) -> None:
        oldest = self._inside[0] if self._inside else None
        if rule == "extra":
            self.result.mismatches += 1
            stale = self._just_reset and self._newest
            what = "a stale tone came out after a reset" if stale else "an extra tone came out"
            self._fail("extra", f"{what}: m_axis_tvalid is high on clock {clock}, with none owed", None)
        elif rule == "silent":
            self.result.mismatches += max(1, len(self._inside))
            tone = oldest or next(self._waiting, None)
            what = "is missing: it went in and never came out" if oldest else "was never accepted"
            self._fail("timeout", f"time-out on clock {clock}: tone {tone and tone.number} {what}", tone)
        else:
            kind, message = _RULES[rule]
            inside = f", with {len(self._inside):,} tones inside" if rule in ("changed", "withdrawn") else ""
            self._fail(kind, f"{message}, on clock {clock}{inside}", oldest)

    def _mistimed(self, what: str, tone: _Tone) -> None:
        if self._timing and self._late is None:
            self._late = self._failure("timing", f"{self._named(tone)} {what}", tone)

    def _named(self, tone: _Tone) -> str:
        orders = " and ".join(f"{4**bits}-QAM" for bits in tone.bits)
        return f"tone {tone.number} ({orders})" if self._top.has_tones else f"word {tone.number}"

    def _fail(self, kind: str, message: str, tone: _Tone | None) -> None:
        self.result.failure = self.result.failure or self._failure(kind, message, tone)

    def _failure(
        self, kind: str, message: str, tone: _Tone | None, difference: Difference | None = None
    ) -> Failure:
        failure = Failure(kind, message, difference=difference, after_reset=self._just_reset)
        if tone is None:
            return failure
        words = from_ints([*tone.before, tone.word], self._top.input.width // 8)
        return replace(failure, tone=tone.number, history=self._top.stimulus(words))
