"""A tone's two passes: the stages from the Gram terms to the LLRs, once with each layer enumerated."""

from dataclasses import dataclass
from functools import partial

from duomap.config import Config
from duomap_rtl.kit import cells
from duomap_rtl.kit.alternation import Alternation
from duomap_rtl.kit.logic import any_of, equals, look_up, pick
from duomap_rtl.kit.module import Module, Nets, Source, each, flat, latest
from duomap_rtl.kit.net import FOREVER, Net
from duomap_rtl.kit.span import FLAG, Span
from duomap_rtl.schedule import Schedule
from duomap_rtl.stages.boundary import boundary
from duomap_rtl.stages.maxtree import maxtree
from duomap_rtl.stages.metric import metric
from duomap_rtl.stages.reciprocal import reciprocal
from duomap_rtl.stages.slicer import slicer
from duomap_rtl.stages.window import window

NETS = {
    "conjugate": "g's imaginary part for the second pass",
    "first_pass_clocks": "how long the first pass takes at this order",
    "until_second": "clocks to the second pass",
    "second": "the second pass starts",
    "pass_at": "either pass gets to this clock",
    "halfway": "the first pass is done",
    "first_llr": "its LLRs",
    "first_overflow": "its flag",
}


@dataclass(frozen=True)
class Result:
    """`llrs` and `overflow` count while `done` is high."""

    llrs: list[Net]
    overflow: Net
    done: Net


def pass_cycles(order: Net, config: Config, less: int = 0) -> Net:
    schedule = Schedule(config)
    return look_up(order, [schedule.pass_cycles(bits) - less for bits in range(1, config.axis_bits + 1)])


def _stored(source: Source, time: int) -> Net:
    return source(time - 1).reg()


class Passes:
    """Adds both passes to a module whose `valid` starts a tone. `tone` is from the front end and the port."""

    def __init__(self, m: Module, tone: dict[str, Nets], config: Config) -> None:
        self._m, self._config, self._schedule = m, config, Schedule(config)
        metrics = metric(config)
        best = maxtree(config, metrics.port("eta").span)
        stages = [reciprocal(config), slicer(config), metrics, best]
        stages += [build(config) for build in (window, boundary) if build.__name__ in config.stages]
        self._stages = {module.name: module for module in stages}
        swapped = {name: tone[name][::-1] for name in ("energy", "matched", "prior", "order")}
        conjugate = [tone["cross"][0], (-tone["cross"][1]).named("conjugate")]
        # The tone as each pass sees it.
        self._views = tone, tone | swapped | {"cross": conjugate}
        self.result = self._in_turn() if self._schedule.cores == 1 else self._side_by_side()

    def _one_pass(self, view: dict[str, Nets], valid: Source, start: int, suffix: str = "") -> Result:
        """Pairs in `view` are for the enumerated layer, then the sliced one."""
        energy, matched, cross, prior, order = (
            view[name] for name in ("energy", "matched", "cross", "prior", "order")
        )
        stage = partial(self._instance, valid, suffix)

        boundary_lead, slicer_lead = self._leads()
        flag, placed, late = view["overflow"], dict[str, Nets](), []
        if self._config.is_windowed:
            given = {"energy": energy[:1], "matched": matched, "cross": cross}
            given |= {f"late_{name}": nets for name, nets in given.items()}
            placed = stage("window", start, sliced_energy=energy[1], order=order, overflow_in=flag, **given)
            flag, matched, late = self._m.constant(0), placed.pop("centred"), [placed.pop("overflow")]
            # The reciprocal comes just in time, so that it need not wait.
            needed = [port.time or 0 for port in self._stages["slicer"].inputs if port.group == "matched"]
            sliced_from = max(latest(net) - time for net, time in zip(matched[1], needed, strict=True))
            start = max(start, sliced_from - slicer_lead)
        gain = stage("reciprocal", start, energy=energy[1], overflow_in=flag)
        bounds = {"overflow": gain.pop("overflow")}
        if self._config.priors:
            # There is time to take the pass's multiplexer off the longest path.
            given = {"energy": partial(_stored, energy[1]), "order": partial(_stored, order[1])}
            given |= {"prior": prior[1], "overflow_in": bounds["overflow"]}
            bounds = stage("boundary", start + boundary_lead, **given, **gain)
        flag = bounds.pop("overflow")
        sliced = stage(
            "slicer",
            matched=matched[1],
            cross=cross,
            order=order,
            overflow_in=any_of([flag, *late]),
            **bounds,
            **gain,
        )
        given = {"energy": energy, "matched": matched, "cross": cross, "prior": prior, "order": order}
        metrics = stage("metric", index=sliced["index"], overflow_in=sliced["overflow"], **given, **placed)
        given = {"order": order[0], "prior": prior[0], "extrinsic": view["extrinsic"]}
        best = stage("maxtree", eta=metrics["eta"], overflow_in=metrics["overflow"], **given, **placed)
        return Result(list(best["llr"]), best["overflow"], best["done"])

    def _instance(
        self, valid: Source, suffix: str, name: str, start: int | None = None, **groups: Nets
    ) -> dict[str, Nets]:
        return self._m.instance(self._stages[name], name + suffix, start, valid=valid, **groups)

    def _leads(self) -> tuple[int, int]:
        """Clocks from the reciprocal's start to the boundary's and to the slicer's, so that nothing waits."""
        latency = self._stages["reciprocal"].latency
        if not self._config.priors:
            return 0, latency
        ready, needed = (self._stages[name].port("thresholds").time or 0 for name in ("boundary", "slicer"))
        # The boundary's first operands pass a register on their way.
        early = max(1, latency - (self._stages["boundary"].port("reciprocal").time or 0))
        slicer = max(latency, early + ready - needed)
        return slicer - ready + needed, slicer

    def _first_start(self, lead: int) -> int:
        """A value must exist `lead` clocks before its use. Only the energies are used at once."""
        energies = latest(self._views[0]["energy"])
        others = latest([net for view in self._views for nets in view.values() for net in flat(nets)])
        wait = (
            self._stages["window"].port("matched").time or 0
            if self._config.is_windowed
            else self._stages["reciprocal"].latency
        )
        return max(energies, others - wait) + lead

    def _side_by_side(self) -> Result:
        m, start = self._m, self._first_start(0)
        sources = [
            {name: each(lambda net: partial(m.carry, net), nets) for name, nets in view.items()}
            for view in self._views
        ]
        first, second = (
            self._one_pass(view, m.pulse, start, f"_{n}") for n, view in enumerate(sources, start=1)
        )
        return Result(first.llrs + second.llrs, first.overflow | second.overflow, first.done & second.done)

    def _in_turn(self) -> Result:
        m, start = self._m, self._first_start(1)
        passes = Alternation(m, self._second_pulse(start), self._schedule.pass_interval)
        view = {
            name: each(lambda a, b: partial(passes.operand, a, b), nets, self._views[1][name])
            for name, nets in self._views[0].items()
        }
        last = self._one_pass(view, lambda time: passes.pulse(time).named("pass_at", time), start)
        halfway, time = m.state("halfway", FLAG, latest(last.done)), latest(last.done)
        m.feed(halfway, halfway ^ last.done, cells.RESET_REGISTER)
        llrs = [net.reg(last.done).timed(time).named("first_llr", bit) for bit, net in enumerate(last.llrs)]
        overflow = last.overflow.reg(last.done).timed(time).named("first_overflow")
        return Result(llrs + last.llrs, overflow | last.overflow, last.done & halfway)

    def _second_pulse(self, time: int) -> Net:
        """Is to the second pass what `valid` at this time is to the first."""
        m = self._m
        longest = self._schedule.pass_cycles(self._config.axis_bits)
        left, second = m.state("until_second", Span(0, longest), time), m.state("second", FLAG, time)
        clocks = pass_cycles(m.carry(self._views[0]["order"][0], time - 1), self._config).named(
            "first_pass_clocks"
        )
        following = (left.lasting(FOREVER) - ~equals(left, 0)).within(left.span).net()
        m.feed(left, pick(m.pulse(time - 1).timed(time), clocks.timed(time), following), cells.RESET_REGISTER)
        m.feed(second, equals(left, 1), cells.RESET_REGISTER)
        return second
