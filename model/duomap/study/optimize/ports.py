"""The ports' word lengths, for a search that may change them."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress

from duomap.channels.scenarios import Scenario
from duomap.config import Config
from duomap.errors import InputError
from duomap.study import knobs
from duomap.study.cost import Prices
from duomap.study.optimize.audit import audit
from duomap.study.optimize.held import SOFT_BITS, Held
from duomap.study.optimize.limits import Limits
from duomap.study.optimize.optimizer import MARGIN, Optimum, optimize
from duomap.study.samples import Sample

_FINE_WIDTHS = {"y": 20, "h": 20, "w": 20, "noise": 28, "gram": 28}
_FINE_LLR_FRAC = 3
# Shares of the allowed error's power: for the output's rounding, and for each input's.
_OUTPUT_SHARE, _INPUT_SHARE = 0.4, 0.06
_SUSPECTS, _TONES, _WIDENINGS = 12, 500, 6


def fine(config: Config, held: Held, soft_bits: Sequence[str] = ("llr",)) -> Config:
    """Ports and inner formats that cost next to nothing in accuracy, but for those that are held."""
    for fewer in range(0, 8, 2):
        changes = {
            f"{name}.fraction": _FINE_WIDTHS[name] - fewer - config.formats[name].integer
            for name in config.input_ports
        }
        changes |= {f"{name}.fraction": _FINE_LLR_FRAC for name in soft_bits if not held.sides(name)}
        with suppress(InputError):
            ported = knobs.validated(held.kept_in(config.changed(changes)))
            return knobs.generous(ported)
    raise InputError("config: no formats fit 64-bit arithmetic with these ports, at this max_snr_db")


def optimize_with_ports(
    held: Held,
    limits: Limits,
    prices: Prices,
    seed: int,
    effort: int,
    scenarios: Sequence[Scenario],
    say: Callable[[str], None],
    tick: Callable[[], None],
) -> Optimum:
    """Gives each port a share of the rms error, and `optimize` the rest.

    Ports that then fail get more bits.
    """
    widest = fine(held.start, held)
    rms = min(limits.rms, limits.worst / 6, limits.found / MARGIN / 6)
    suspects = [each.scenario for each in audit(widest, scenarios, 1, seed, "ports").ranking[:_SUSPECTS]]
    # Each port has its own worst scenarios, and those are at the top of the range.
    top = max(each.snr_db for each in scenarios)
    strong = [each for each in scenarios if each.snr_db == top]
    suspects += strong[:: -math.ceil(len(strong) / (4 * _SUSPECTS))]

    def power(config: Config) -> float:
        tick()
        errors = Sample.draw(config, suspects, _TONES * effort, seed, "ports").errors(config)
        return (
            math.inf
            if errors.overflow.any()
            else float(errors.square.reshape(len(suspects), -1).mean(1).max())
        )

    allowed, chosen = power(widest) + _INPUT_SHARE * rms**2, {}
    for key in filter(held.allows, (f"{name}.fraction" for name in widest.input_ports)):
        step = 0
        while (shorter := knobs.moved(widest, {key: step - 1})) and power(shorter) <= allowed:
            step -= 1
        chosen[key] = knobs.setting(widest, key) + step
    if held.allows("llr.fraction"):
        widest = widest.changed(
            {"llr.fraction": min(math.ceil(-math.log2(12 * _OUTPUT_SHARE * rms**2) / 2), 12)}
        )

    def audited_power(changes: dict[str, int]) -> float:
        return audit(widest.changed(changes), scenarios, 1, seed, "ports").rms ** 2

    # The suspects may have missed a port's worst scenario, and ports that take all the room save nothing.
    allowed = audited_power({}) + 2 * len(chosen) * _INPUT_SHARE * rms**2
    for more in range(_WIDENINGS):
        widths = {key: min(bits + more, knobs.setting(widest, key)) for key, bits in chosen.items()}
        if more + 1 < _WIDENINGS and audited_power(widths) > allowed:
            continue
        ported = held.start.changed(widths | {"llr.fraction": widest.formats.llr.frac})
        say("ports: " + ", ".join(f"{name} {ported.formats[name]}" for name in (*ported.input_ports, "llr")))
        optimum = optimize(ported, limits, prices, seed, effort, scenarios, say=say, tick=tick)
        if optimum.reached or not chosen:
            break
    return optimum


def finest(config: Config, held: Held) -> Config:
    """`fine`, with the priors' port too."""
    ported = fine(config, held, [name for name in SOFT_BITS if config.uses(name)])
    try:
        return knobs.validated(held.kept_in(ported))
    except InputError as error:
        raise InputError(f"--set: leaves the optimiser no valid config; {error}") from None
