"""The smallest design that meets a specification in dB.

Each architecture's word lengths are searched on the proxy, from formats too fine to matter. The coded link
then measures the answer on fresh blocks, and what it finds corrects each point's room for the next round.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from duomap.channels.models import Real
from duomap.config import Config
from duomap.errors import InputError
from duomap.fixed.ranges import derived_sides
from duomap.jobs.runner import Runner
from duomap.study import knobs
from duomap.study.optimize.binding import binding
from duomap.study.optimize.confirmation import Confirmed, confirm, digest, link_run
from duomap.study.optimize.held import SOFT_BITS, Held
from duomap.study.optimize.ports import finest
from duomap.study.optimize.proxy import MAX_WRONG, Measured, Proxy
from duomap.study.optimize.search import Search, Trial
from duomap.study.optimize.specification import Specification
from duomap.study.optimize.waterfall import Waterfall

# The share of a limit that the search aims at. The rest is for the link's uncertainty.
AIM = 0.8
# The least share of a limit that is worth giving to fixed point, beside a window's own loss.
_LEAST_ROOM = 0.05
# A design that loses so many times the limit by the proxy is not worth the link's time.
_HOPELESS = 1.5
# Shorter words do not make up for an architecture that is so many times larger.
_OUT_OF_REACH = 1.3
# Among the search's own few tones: those that it may add with a flag, and with a gross error.
_NEEDLESS_FLAGS, _GROSS_TONES = 2, 2
_ROUNDS, _AUDIT_EFFORT = 4, 20
_TRIALS_A_LINE = 200
_SEED_STRIDE = 1_000_003


class Rejected(NamedTuple):
    """A design that lost. It has no cost if it lost before its formats were searched."""

    design: str
    cost: float | None
    reason: str


@dataclass(frozen=True)
class Answer:
    """If the specification is not met, `binds` says why. `config` is then the last that was measured."""

    binds: str | None
    config: Config | None = None
    confirmed: Sequence[Confirmed] = ()
    audit: Measured | None = None
    trials: Sequence[Trial] = ()  # their errors are each point's loss by the proxy, window included
    rejected: Sequence[Rejected] = ()


def smallest(spec: Specification, runner: Runner, say: Callable[[str], None]) -> Answer:
    """`runner` must have been opened on `spec`. `say` hears each step."""
    start = spec.held.start
    if not (architectures := spec.architectures()):
        if spec.cycles < 1:
            return Answer("the throughput. One core takes a tone on each clock at most; use several")
        return Answer(
            f"the throughput. It allows {spec.cycles:.3g} clocks a tone, too few for the lanes that are set"
        )
    falls = []
    for at, point in enumerate(spec.studied):
        fall = Waterfall.of(point, link_run(runner, at, start, spec.seed))
        if fall.snr_db > start.max_snr_db and at < len(spec.points):
            return Answer(
                f"max_snr_db. It is {start.max_snr_db:g}, and {point} needs about {fall.snr_db:.0f} dB"
            )
        falls.append(replace(fall, snr_db=min(fall.snr_db, start.max_snr_db)))
    contest, reach = _Contest(spec, falls, runner, say), math.inf
    for config in architectures:
        if spec.prices.total(config) < reach:
            contest.enter(config)
        if contest.best:
            reach = min(reach, _OUT_OF_REACH * spec.prices.total(config))
    return contest.answer()


@dataclass
class _Contest:
    """Keeps the smallest design that has passed, and why each other one lost."""

    spec: Specification
    falls: list[Waterfall]
    runner: Runner
    say: Callable[[str], None]
    best: Answer | None = None
    best_cost: float = math.inf
    last: Answer = field(default_factory=partial(Answer, None))  # of those that lost
    rejected: list[Rejected] = field(default_factory=list)
    tried: int = 0

    def __post_init__(self) -> None:
        self.limits = np.array([point.max_loss for point in self.spec.studied])
        self.is_given = np.arange(len(self.limits)) < len(self.spec.points)

    def answer(self) -> Answer:
        if self.best:
            smaller = [each for each in self.rejected if (each.cost or 0) < self.best_cost]
            return replace(self.best, rejected=smaller)
        effect, audit = self.rejected[-1].reason, self.last.audit
        is_at_top = bool(audit and audit.fault and effect.startswith(audit.fault))
        cause = binding(self.spec, self.falls, self.finest, is_at_top)
        return replace(self.last, binds=f"{cause}. At best, {effect}", rejected=self.rejected)

    def enter(self, architecture: Config) -> None:
        self.name = f"window {architecture.window}" if architecture.is_windowed else "whole search"
        self.say(f"{self.name}, with lanes = {architecture.lanes}")
        self.window = np.array([fall.window_loss(architecture) for fall in self.falls])
        self.finest = finest(architecture, self.spec.held)
        if excess := self._excess(self.window):
            self._reject(Answer(None), None, f"{excess} from the window alone")
            return
        self.finest = self._with_points_placed(self.finest)
        self.auditor = self._proxy(self.finest, "audit", _AUDIT_EFFORT)
        floor = self.auditor(self.finest)
        if fault := self._excess(self.window + floor.losses) or floor.fault:
            self._reject(Answer(None, self.finest, audit=floor), None, f"{fault} with the finest formats")
            return
        self._rounds(np.array(floor.losses))

    def _excess(self, losses: Real) -> str | None:
        shares = np.where(self.is_given, losses / self.limits, 0)
        at = int(shares.argmax())
        return f"{self.spec.points[at]} loses about {losses[at]:.2g} dB" if shares[at] > _HOPELESS else None

    def _reject(self, answer: Answer, cost: float | None, reason: str) -> None:
        self.say(f"  rejected: {reason}")
        self.last = answer
        self.rejected.append(Rejected(self.name, cost, reason))

    def _proxy(self, config: Config, label: str, effort: int = 1) -> Callable[[Config], Measured]:
        """Its results go to the journal."""
        proxy = Proxy(self.spec, self.falls, config, label, effort * self.spec.effort)
        blers = " ".join(f"{point.bler:g}" for point in self.spec.points)
        name = f"{label} {effort} at {blers} {digest(config)}"
        return lambda trial: Measured(
            *self.runner.here(f"{name} {digest(trial)}", lambda: proxy.measure(trial))
        )

    def _with_points_placed(self, config: Config) -> Config:
        """An LLR of a given width gets the binary point that loses least."""
        held = self.spec.held
        for name in SOFT_BITS:
            if config.uses(name) and held.sides(name) == {"width"}:
                measure, placed = self._proxy(config, "points"), []
                for integer in range(2, 7):
                    with suppress(InputError):
                        moved = config.changed({f"{name}.frac": config.formats[name].width - integer})
                        placed.append(moved)
                config = min(placed or [config], key=lambda each: max(measure(each).losses / self.limits))
        return config

    def _rounds(self, own: Real) -> None:
        """`own` is what fixed point loses at its finest. A point's room is what it may lose by the proxy."""
        spec, config, effort, least = self.spec, self.finest, 1, _LEAST_ROOM * self.limits
        rooms = np.where(
            self.is_given, np.maximum(AIM * self.limits - self.window, own + least), own + self.limits
        )
        for number in range(1, _ROUNDS + 1):
            measure = self._proxy(self.finest, "search", effort)
            judge = partial(self._judged, measure, rooms, measure(self.finest))
            search = Search(
                judge, self.finest, _knobs(self.finest, spec.held), spec.held.kept_in, spec.prices
            )
            first = search.shortened(config, 0.01) if number == 1 else config
            trial = search.improve(first) or search.trial(self.finest)
            config = knobs.validated(trial.config)
            cost = spec.prices.total(config)
            self.say(f"round {number}: {cost / 1e3:.1f} {spec.prices.unit}")
            if cost >= self.best_cost:
                return
            audit = self.auditor(config)
            if audit.fault:
                self._reject(Answer(None, config, audit=audit), cost, audit.fault)
                effort *= 3
                continue
            seed = spec.seed + _SEED_STRIDE * number
            confirmed = confirm(self.runner, config, seed, partial(self._tell, trial))
            answer = Answer(None, config, confirmed, audit)
            spare = np.array(trial.errors) - self.window - own
            failing, gaps = np.zeros(len(own), np.bool_), np.zeros(len(own))
            for at, each in enumerate(confirmed):
                failing[at] = bool(each.fault)
                is_floor = each.fault and each.overload
                gaps[at] = AIM * self.limits[at] - each.loss.db if each.loss and not is_floor else -math.inf
            if failing.any():
                worst = confirmed[int(np.argmin(np.where(failing, gaps / self.limits, math.inf)))]
                self._reject(answer, cost, str(worst.fault))
                if (spare < least / 2)[failing].all():
                    return
                rooms = np.where(
                    failing, own + np.maximum(spare + np.minimum(gaps, -least), spare / 4), rooms
                )
                continue
            search.explore(trial)
            self.best, self.best_cost = replace(answer, trials=list(search.trials.values())), cost
            if any(each.bound > AIM * each.point.max_loss for each in confirmed):
                return
            rooms = np.maximum(own + spare + gaps, rooms)

    def _judged(
        self, measure: Callable[[Config], Measured], rooms: Real, start: Measured, config: Config
    ) -> Trial:
        found, self.tried = measure(config), self.tried + 1
        if self.tried % _TRIALS_A_LINE == 0:
            self.say(f"  {self.tried:,} trials")
        guards = [
            found.doubtful / (start.doubtful + MAX_WRONG / 2),
            found.needless_tones / _NEEDLESS_FLAGS,
            found.gross_tones / (1.5 * start.gross_tones + _GROSS_TONES),
        ]
        shares = np.append(found.losses / rooms, guards)
        strain = float(np.sum(np.maximum(shares, 0) ** 4) ** (1 / 4))
        return Trial(config, (self.window + found.losses).tolist(), strain, bool(shares.max() <= 1))

    def _tell(self, trial: Trial, at: int, found: Confirmed) -> None:
        self.say(
            f"  {found.point}: {found.loss or 'unknown'} dB on the link, {trial.errors[at]:.3f} by the proxy"
        )


def _knobs(config: Config, held: Held) -> list[str]:
    """All but the word lengths that are derived, and the full scale of the inputs."""
    keys = [f"{name}.fraction" for name in config.points]
    keys += [f"{name}.integer" for name in (*SOFT_BITS, "threshold") if config.uses(name)]
    keys += [*knobs.tables(config), *filter(config.uses, ["exponent_bits"])]
    return [key for key in keys if held.allows(key) and key not in derived_sides(config)]
