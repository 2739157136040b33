"""The reciprocal against its error bound, and the widest exact value that range analysis finds."""

import numpy as np

from duomap.config import CURRENT_PRESETS, Config
from duomap.fixed import pipeline, stages
from duomap.fixed.arithmetic import Fixed, Narrow
from duomap.fixed.ports import Stimulus
from duomap.formats import Format
from duomap_rtl.tables import markdown
from scripts.signoff.report import Report


def _rounding_error(form: Format) -> float:
    return form.step / 2 if form.rounding.startswith("half") else form.step


def reciprocal_bound(config: Config) -> float:
    """On |b r 2**-e - 1|, from the formats alone.

    The table is off by half an interval and its own rounding. Each Newton-Raphson step squares the error,
    and adds the rounding of its two results. The mantissa's rounding comes on top of it all.
    """
    formats = config.formats
    error = 2.0 ** -(config.table_bits + 1) + 2 * _rounding_error(formats.seed)
    for _ in range(config.newton_steps):
        error = error**2 + (1 + error) * _rounding_error(formats.residual)
        error += 2 * _rounding_error(formats.reciprocal)
    return error + (1 + error) * _rounding_error(formats.mantissa)


def reciprocal_error(config: Config) -> tuple[int, float]:
    """How many mantissas the top octave's energies give, and their worst error. Infinite on overflow.

    The error is linear in the energy between two mantissas, so the ends of each half interval suffice.
    """
    form = config.formats.energy
    frac = min(config.formats.mantissa.frac + 1, form.width - 1)
    edges = np.arange(1 << frac, (2 << frac) + 1) << (form.width - 1 - frac)
    codes = np.concatenate([edges[:-1], edges[1:] - 1])
    narrow = Narrow(config.formats, len(codes))
    r, exponent = stages.reciprocal(Fixed.of(codes, form), config, narrow)
    mantissas = narrow("mantissa", Fixed.of(codes, form), -exponent).code
    errors = np.abs(np.ldexp(codes.astype(float) * r.code, -exponent - r.frac - form.frac) - 1)
    return len(np.unique(mantissas)), np.inf if narrow.overflow.any() else float(errors.max())


def widest_value(config: Config) -> int:
    """The bits, sign included, that the widest exact value can need for any input word."""
    bounds: list[int] = []
    stimulus = Stimulus.zeros(config, 1)
    stimulus.order[:] = config.axis_bits - 1
    pipeline.run(stimulus, config, lambda _name, value, *_: bounds.append(value.bound))
    return max(bounds).bit_length() + 1


def report() -> Report:
    rows, ok = [], True
    shares, widest = [], []
    for name in CURRENT_PRESETS:
        config = Config.load(name)
        (count, worst), bound = reciprocal_error(config), reciprocal_bound(config)
        ok &= worst <= bound and count == 1 << config.formats.mantissa.frac
        shares.append(worst / bound)
        widest.append(widest_value(config))
        rows.append([f"`{name}`", f"{count:,}", f"{worst:.2e}", f"{bound:.2e}", widest[-1]])
    text = (
        f"Over every mantissa of every preset, the reciprocal's error is at most {max(shares):.0%} of its "
        f"bound. The widest exact value has {max(widest)} bits."
    )
    details = markdown(["Preset", "Mantissas", "Worst error", "Bound", "Widest exact value, bits"], rows)
    return Report(text, ok, details)
