"""The cheapest inner word lengths for a given LLR error.

All scenarios together are too many tones to search on. So the search works on the worst scenarios and the
hardest tones found so far, and an audit on fresh tones either confirms its answer or adds to them. A limit
on the worst error found by search is met by tightening the aim on those tones until the search agrees.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

from duomap.channels.scenarios import MAX_RMS, Scenario, served
from duomap.config import Config
from duomap.errors import InputError
from duomap.study import knobs
from duomap.study.cost import Prices
from duomap.study.optimize.audit import Audit, audit
from duomap.study.optimize.limits import Limits, judge
from duomap.study.optimize.search import Search, Trial
from duomap.study.samples import Sample
from duomap.study.worst_case import Worst, find_worst

MAX_EFFORT = 16
# The presets' own rms, and about their largest error on as many random tones. A search finds more.
DEFAULT_LIMITS = Limits(rms=MAX_RMS, worst=1.0)
# The worst error found differs from seed to seed, so this many searches must each leave a margin.
SEARCHES = 5
MARGIN = 1.25
_ROUNDS = 8
_GROUPS_PER_ROUND = 5
# The search aims this far inside the limits, because fresh tones do a little worse than the ones it knows.
_AIM = Limits(rms=0.985, worst=0.93)
# For a limit on the search: how many times the inner formats' error on random tones it finds, the least
# first aim as a multiple of what the ports alone give, and the share of the room that is kept after a miss.
_SEARCH_GAIN = 2.0
_LEAST_AIM = 1.3
_TIGHTER = 0.7


@dataclass(frozen=True)
class Optimum:
    """The answer and its audit. If the limits are not `reached`, it is the finest configuration tried."""

    config: Config
    audit: Audit
    reached: bool
    searches: Sequence[Worst] = ()
    trials: Sequence[Trial] = ()  # of the last round, on the search's own tones

    @property
    def worst_found(self) -> float:
        """The largest error seen, by search or on random tones."""
        return max([self.audit.worst, *(search.error for search in self.searches)])


def optimize(
    start: Config,
    limits: Limits,
    prices: Prices,
    seed: int = 0,
    effort: int = 1,
    scenarios: Sequence[Scenario] | None = None,
    say: Callable[[str], None] = lambda _: None,
    tick: Callable[[], None] = lambda: None,
) -> Optimum:
    """Searches the inner formats and the tables' sizes. Ports, rounding modes and other settings stay.

    The answer has `derived_ranges`. The search never looks at the inner fraction bits of `start`, but they
    are the answer if they pass and cost less. `effort` multiplies the tones. `say` hears each round, and
    `tick` each trial.
    """
    cases = served(start) if scenarios is None else scenarios
    limits = replace(limits, worst=min(limits.worst, limits.found))

    def audited(config: Config, label: str) -> Optimum:
        found = audit(knobs.validated(config), cases, effort, seed, label)
        reached = limits.admit(found.rms, found.worst) and not found.overflows
        searches: list[Worst] = []
        while reached and math.isfinite(limits.found) and len(searches) < SEARCHES:
            # The first is the search that a sweep with this seed makes.
            searches.append(
                find_worst(config, f"{seed}/{label}/{len(searches)}" if searches else seed, effort)
            )
            reached = searches[-1].error * MARGIN <= limits.found
        result = Optimum(config, found, reached, searches)
        say(f"{label}: {prices.total(config) / 1e3:.1f} {prices.unit}, {_summary(result)}")
        return result

    best = audited(knobs.generous(start), "finest")
    if best.reached:
        broad = Sample.draw(start, cases, 1, seed, "first")
        best = _searched(best, limits, prices, broad, audited, tick) or best
    with suppress(InputError):  # its fraction bits may leave no room for the integer bits
        safe = start.changed({"derived_ranges": True})
        if (
            best.reached
            and prices.total(safe) < prices.total(best.config)
            and (given := audited(safe, "as given")).reached
        ):
            best = replace(given, trials=best.trials)
    return best if best.searches else replace(best, searches=[find_worst(best.config, seed, effort)])


def check_effort(effort: int) -> None:
    if not 1 <= effort <= MAX_EFFORT:
        raise InputError(f"effort: expected 1 to {MAX_EFFORT}, got {effort}")


def _summary(result: Optimum) -> str:
    found = result.audit
    return (
        f"rms {found.rms:.3f}, worst {found.worst:.2f}"
        + (", overflow" if found.overflows else "")
        + f" on {found.tones:,} fresh tones"
        + (f"; {result.worst_found:.2f} by search" if result.searches else "")
    )


def _searched(
    finest: Optimum,
    limits: Limits,
    prices: Prices,
    broad: Sample,
    audited: Callable[[Config, str], Optimum],
    tick: Callable[[], None],
) -> Optimum | None:
    floor = finest.audit.worst
    if finest.searches:
        room = (limits.found / MARGIN - finest.worst_found) / _SEARCH_GAIN
        limits = replace(limits, worst=min(limits.worst, max(floor + room, floor * _LEAST_AIM)))
    config = _first_guess(finest, limits, broad, tick)
    groups: list[Sample] = []
    hard: list[Sample] = []
    result = audited(config, "first guess")
    found = result.audit
    # Aiming below what the ports alone give would never end.
    least = Limits(math.sqrt(finest.audit.rms * limits.rms), math.sqrt(finest.audit.worst * limits.worst))
    aim = Limits(max(limits.rms * _AIM.rms, least.rms), max(limits.worst * _AIM.worst, least.worst))
    answer = None
    for number in range(1, _ROUNDS + 1):
        groups += found.suspects[:_GROUPS_PER_ROUND]
        hard.append(found.hard)
        if result.searches:
            hard += [Sample.of(tones, config, extrinsic) for tones, extrinsic in result.searches[-1].hard]
        settle = knobs.with_guard_bits if math.isfinite(aim.worst) else lambda config: config
        trials = judge(groups, Sample.join(hard), aim, finest.config, tick)
        search = Search(trials, finest.config, knobs.knobs(finest.config), settle, prices)
        trial = search.improve(config) or search.improve(finest.config)
        if trial is None:
            break
        config = trial.config
        result = audited(config, f"round {number}")
        found = result.audit
        if result.reached:
            if answer is None or prices.total(config) < prices.total(answer.config):
                answer = result
        elif result.searches:
            aim = replace(aim, worst=floor + (aim.worst - floor) * _TIGHTER)
            least = replace(least, worst=min(least.worst, aim.worst))
        elif number > 1:
            aim = Limits(
                max(aim.rms * (0.99 if found.rms > limits.rms else 1), least.rms),
                max(aim.worst * (0.96 if found.worst > limits.worst else 1), least.worst),
            )
        # The first round knows only the tones that were hard for the first guess.
        if answer and number > 1:
            search.explore(search.trial(answer.config))
            return replace(answer, trials=list(search.trials.values()))
    return answer


def _first_guess(finest: Optimum, limits: Limits, broad: Sample, tick: Callable[[], None]) -> Config:
    """Shortens each fraction, with all others fine, until it alone uses a small share of the limits."""
    floor = broad.errors(finest.config)
    # The worst scenario's share is several times the mean over all of them, which is what `broad` shows.
    room = min(limits.rms, limits.worst / 4) ** 2 - floor.square.mean()
    allowed = floor.square.mean() + max(room, 0) / 100
    steps = {}
    for knob in knobs.fractions(finest.config):
        fine, coarse = 0, 32
        while coarse - fine > 1:
            middle = (fine + coarse) // 2
            config = knobs.moved(finest.config, {knob: -middle})
            errors = broad.errors(config) if config else None
            tick()
            if errors and errors.square.mean() <= allowed and not errors.overflow.any():
                fine = middle
            else:
                coarse = middle
        steps[knob] = -fine
    # Fractions that do no harm one at a time can be ruinous together, as by a reciprocal of zero.
    ruinous = floor.square.mean() + 10 * max(room, 0)
    while not (config := knobs.moved(finest.config, steps)) or broad.errors(config).square.mean() > ruinous:
        steps = {knob: min(step + 1, 0) for knob, step in steps.items()}
    return config
