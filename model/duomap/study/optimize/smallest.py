"""The smallest design that meets a specification in dB.

Each architecture's word lengths are searched on the proxy, from formats too fine to matter. The coded link
then measures the answer on fresh blocks, and a point that fails gets less room in the next round.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from duomap.channels.models import Real
from duomap.config import Config
from duomap.errors import InputError
from duomap.fixed.ranges import derived_sides
from duomap.jobs.runner import Runner
from duomap.study import knobs
from duomap.study.optimize import ports
from duomap.study.optimize.confirmation import Confirmed, confirm, digest
from duomap.study.optimize.held import SOFT_BITS, Held
from duomap.study.optimize.proxy import Measured, Proxy, Waterfall
from duomap.study.optimize.search import Search, Trial
from duomap.study.optimize.specification import Specification

# Shares of a limit: what the search aims at, and the most that loss plus uncertainty should be, so that
# a link with other blocks agrees.
_AIM, _MARGIN = 0.65, 0.85
# The least share of a limit that is worth giving to fixed point, beside a window's own loss.
_LEAST_ROOM = 0.05
# At `max_snr_db`: the share of LLRs that may be sure in floating point and wrong, and of flagged tones.
MAX_WRONG, MAX_FLAGGED = 3e-4, 0.01
# Flags that the search may add: as a share of a scenario's tones, and as a count among its own few tones.
_RARE, _NEEDLESS_FLAGS = 5e-4, 2
# Likewise, tones with a gross error.
_GROSS_TONES = 2
_ROUNDS, _AUDIT_EFFORT = 4, 20
_TRIALS_A_LINE = 200
_SEED_STRIDE = 1_000_003


@dataclass(frozen=True)
class Answer:
    """If the specification is not met, `binds` says why.

    `config` is then the best that was measured, if any.
    """

    binds: str | None
    config: Config | None = None
    confirmed: Sequence[Confirmed] = ()
    audit: Measured | None = None
    trials: Sequence[Trial] = ()  # their errors are each point's loss by the proxy, window included
    rounds: int = 0


def smallest(spec: Specification, runner: Runner, say: Callable[[str], None]) -> Answer:
    """`runner` must have been opened on `spec`. `say` hears each step."""
    start, falls = spec.held.start, [Waterfall(point, spec.seed) for point in spec.points]
    if not (architectures := spec.architectures()):
        if spec.cycles < 1:
            return Answer("the throughput. One core takes a tone on each clock at most; use several")
        return Answer(
            f"the throughput. It allows {spec.cycles:.3g} clocks a tone, too few for the lanes that are set"
        )
    for fall in falls:
        if fall.snr_db > start.max_snr_db:
            return Answer(
                f"max_snr_db. It is {start.max_snr_db:g}, and {fall.point} needs about {fall.snr_db:.0f} dB"
            )
    met = []
    for config in architectures:
        name = f"window {config.window}" if config.is_windowed else "whole search"
        say(f"{name}: {config.lanes} lanes, {config.cycles_per_tone} clocks a tone")
        answer = _Attempt(spec, falls, runner, say).of(config)
        if answer.binds:
            say(f"{name}: bound by {answer.binds}")
            continue
        met.append(answer)
        # A window that needed finer formats than expected may cost more than a wider one.
        if answer.rounds == 1:
            break
    return min(met, key=lambda each: spec.prices.total(each.config or start), default=answer)


@dataclass
class _Attempt:
    """The search of one architecture."""

    spec: Specification
    falls: list[Waterfall]
    runner: Runner
    say: Callable[[str], None]
    tried: int = 0

    def of(self, architecture: Config) -> Answer:
        spec = self.spec
        self.limits = np.array([point.max_loss for point in spec.points])
        self.window = np.array([fall.window_loss(architecture) for fall in self.falls])
        if (self.window > _MARGIN * self.limits).any():
            at = int(np.argmax(self.window / self.limits))
            return Answer(f"the window. It loses about {self.window[at]:.2f} dB with {spec.points[at]}")
        self.finest = self._with_points_placed(finest(architecture, spec.held))
        self.auditor = self._proxy(self.finest, "audit", _AUDIT_EFFORT)
        floor = self.auditor(self.finest)
        if (self.window + floor.losses > 1.5 * self.limits).any() or not _is_sound(floor):
            return Answer(self._binding(floor), self.finest, audit=floor)
        return self._rounds(self.finest, floor)

    def _proxy(self, config: Config, label: str, effort: int = 1) -> Callable[[Config], Measured]:
        """Its results go to the journal."""
        proxy = Proxy(self.spec, self.falls, config, label, effort * self.spec.effort)
        name = f"{label} {effort} {digest(config)}"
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

    def _rounds(self, start: Config, floor: Measured) -> Answer:
        spec, own, config, best, effort = self.spec, np.array(floor.losses), start, None, 1
        rooms = np.maximum(_AIM * self.limits - self.window, own + _LEAST_ROOM * self.limits)
        for number in range(1, _ROUNDS + 1):
            measure = self._proxy(start, "search", effort)
            judge = partial(self._judged, measure, rooms, measure(start))
            search = Search(judge, start, _knobs(start, spec.held), spec.held.kept_in, spec.prices)
            first = search.shortened(config, 0.01) if number == 1 else config
            trial = search.improve(first) or search.trial(start)
            config = knobs.validated(trial.config)
            self.say(f"round {number}: {spec.prices.total(config) / 1e3:.1f} kGE")
            audit, confirmed = self.auditor(config), self._confirmed(trial, number)
            search.explore(trial)
            answer = Answer(None, config, confirmed, audit, list(search.trials.values()), number)
            bounds = np.array([each.bound for each in confirmed])
            failing, spare = bounds > _MARGIN * self.limits, np.array(trial.errors) - self.window - own
            if not _is_sound(audit):
                effort *= 3
            elif not failing.any():
                return answer
            else:
                best = answer if (bounds <= self.limits).all() else best
                if (spare < _LEAST_ROOM * self.limits / 2)[failing].all():
                    break
            excess = bounds - (_AIM + _MARGIN) / 2 * self.limits
            rooms = np.where(failing, own + np.maximum(spare - excess, spare / 4), rooms)
        return best or replace(answer, binds=self._binding(floor, confirmed))

    def _judged(
        self, measure: Callable[[Config], Measured], rooms: Real, start: Measured, config: Config
    ) -> Trial:
        found, self.tried = measure(config), self.tried + 1
        if self.tried % _TRIALS_A_LINE == 0:
            self.say(f"  {self.tried:,} trials")
        guards = [
            found.doubtful / (start.doubtful + MAX_WRONG),
            found.needless_tones / _NEEDLESS_FLAGS,
            found.gross_tones / (1.5 * start.gross_tones + _GROSS_TONES),
        ]
        shares = np.append(found.losses / rooms, guards)
        strain = float(np.sum(np.maximum(shares, 0) ** 4) ** (1 / 4))
        return Trial(config, (self.window + found.losses).tolist(), strain, bool(shares.max() <= 1))

    def _confirmed(self, trial: Trial, number: int) -> list[Confirmed]:
        confirmed = []
        for at, point in enumerate(self.spec.points):
            found = confirm(self.spec, at, trial.config, self.spec.seed + _SEED_STRIDE * number, self.runner)
            on_link, by_proxy = found.loss or "unknown", trial.errors[at]
            self.say(f"  {point}: {on_link} dB on the link, {by_proxy:.3f} by the proxy")
            confirmed.append(found)
        return confirmed

    def _binding(self, floor: Measured, confirmed: Sequence[Confirmed] = ()) -> str:
        """The one thing whose release helps most, and what is missed."""
        spec, held = self.spec, self.spec.held
        losses = [each.bound for each in confirmed] or (self.window + floor.losses).tolist()
        at = int(np.argmax(losses / self.limits))
        if losses[at] > self.limits[at]:
            effect = (
                f"{spec.points[at]} loses up to {losses[at]:.3g} dB, against a limit of {self.limits[at]:g}"
            )
        else:
            effect = (
                f"{floor.flagged:.2%} of the tones are flagged, and {floor.wrong:.3%} of the signs are wrong"
            )

        def harm(wanted: Specification, config: Config) -> float:
            found = Proxy(wanted, self.falls, config, "binding", 1).measure(config)
            return max(found.losses / self.limits) + found.wrong / MAX_WRONG + found.flagged / MAX_FLAGGED

        now = harm(spec, self.finest)
        gains = {"the window": self.window[at] / self.limits[at], "the link's resolution": 0.1}
        for name in sorted(
            {key.partition(".")[0] for key in held.keys if "." in key or key.endswith("_bits")}
        ):
            freed = held.without(name)
            keys = ", ".join(sorted(held.keys - freed.keys))
            gains[f"--set {keys}"] = now - harm(spec, finest(self.finest, freed))
        if spec.backoff is not None:
            scaled = [replace(each, link=replace(each.link, backoff=None)) for each in spec.points]
            gains[f"the back-off of {spec.backoff:g} dB"] = now - harm(
                replace(spec, points=scaled), self.finest
            )
        return f"{max(gains, key=gains.__getitem__)}. With all else as fine as it goes, {effect}"


def _is_sound(found: Measured) -> bool:
    return found.wrong <= 2 * MAX_WRONG and found.flagged <= MAX_FLAGGED and found.needless <= 3 * _RARE


def _knobs(config: Config, held: Held) -> list[str]:
    """All but the word lengths that are derived, and the full scale of the inputs."""
    keys = [f"{name}.fraction" for name in config.points]
    keys += [f"{name}.integer" for name in (*SOFT_BITS, "threshold") if config.uses(name)]
    keys += [*knobs.tables(config), *filter(config.uses, ["exponent_bits"])]
    return [key for key in keys if held.allows(key) and key not in derived_sides(config)]


def finest(config: Config, held: Held) -> Config:
    fine = ports.fine(config, held, [name for name in SOFT_BITS if config.uses(name)])
    try:
        return knobs.validated(held.kept_in(fine))
    except InputError as error:
        raise InputError(f"--set: leaves the optimiser no valid config; {error}") from None
