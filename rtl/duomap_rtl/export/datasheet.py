"""The datasheet's figures, and the tables that only it has."""

from collections.abc import Callable
from dataclasses import replace
from itertools import count, pairwise, product

import numpy as np

from duomap.channels.models import KRONECKER, Channel, draw_tones, seeded
from duomap.channels.scenarios import Scenario, snr_range
from duomap.config import Config
from duomap.constellation import ORDERS
from duomap.fixed.layout import Field
from duomap.fixed.ranges import unsafe
from duomap.floating.detect import detect_tones
from duomap.floating.window import Window
from duomap.formats import Format
from duomap.inputs import Tones, gram
from duomap.inputs.channel import factor
from duomap.link.information import Draw
from duomap.study.samples import Sample
from duomap_rtl import resources
from duomap_rtl.area import of as area_of
from duomap_rtl.design import Design
from duomap_rtl.export.worked import WorkedTone
from duomap_rtl.tables import markdown, order_name

ACCURACY_TONES = 200
COVARIANCE_RMS = 0.05
GRAM_RMS, _GRAM_TONES, _UNSURE = 0.25, 1000, 8
_GRAM_CHANNELS = {
    "rayleigh": "Rayleigh",
    "medium": "Medium correlation",
    "medium+imbalance=15": "The same, with one layer 15 dB weaker",
}
_BACKOFFS = (3, 6, 9, 12, 15, 20, 25, 30, 40, 50)
_INTERFERERS = (10, 20, 30, 40, 50)
_PRIORS = ("none", "4", "wrong")
_CHANNELS = {
    "rayleigh": "Rayleigh",
    "correlated=0.99": "Columns correlated 0.99",
    "imbalance=30": "One layer 30 dB weaker",
    "interferer={}": "An interferer {:g} dB above the noise",
}


def accuracy(config: Config) -> str:
    """The errors against floating point, on a few tones that are the same in every export of a config."""
    rows = []
    for text, name in _CHANNELS.items():
        channel = Channel.parse(text.format(config.interferer_db), config.antennas)
        if channel.coloured and config.noise_input == "variance":
            continue
        scenarios = [
            Scenario(channel, (config.max_qam, config.max_qam), snr_db, prior, False, config.backoff_db)
            for prior, snr_db in product(_PRIORS if config.priors else _PRIORS[:1], snr_range(config))
        ]
        sample = Sample.draw(config, scenarios, ACCURACY_TONES, "datasheet")
        errors = sample.errors(config)
        rms = np.sqrt(errors.square.reshape(len(scenarios), -1).mean(1).max())
        flagged = errors.overflow | (sample.stimulus.overflow > 0)
        rows.append(
            (
                name.format(config.interferer_db),
                f"{rms:.2f}",
                f"{errors.worst.max():.2f}",
                f"{flagged.sum():,} of {len(sample):,}",
            )
        )
    return markdown(["Channel", "Largest rms", "Largest error", "Tones flagged"], rows)


def window_loss(config: Config) -> str:
    cells = []
    for name in KRONECKER:
        draw = Draw(Channel(config.antennas, name), (config.max_qam, config.max_qam), 10_000, "datasheet")
        cells.append(f"{draw.window_loss(draw.waterfall(0.75), Window.of(config)):z.2f}")
    return markdown(["Correlation", *KRONECKER], [["Loss, dB", *cells]])


def levels(config: Config) -> str:
    """The error at each back-off. Where it clips, the detector is not told."""
    orders, cells = (config.max_qam, config.max_qam), []
    for backoff in _BACKOFFS:
        scenarios = [
            Scenario(Channel(config.antennas), orders, snr, "none", False, backoff)
            for snr in snr_range(config)
        ]
        sample = Sample.draw(config, scenarios, ACCURACY_TONES, "levels")
        square = sample.errors(config).square.reshape(len(scenarios), -1)
        cells.append((f"{np.sqrt(square.mean(1).max()):.2f}", f"{sample.stimulus.overflow.mean():.1%}"))
    rows = zip(("Rms error", "Tones clipped"), *cells, strict=True)
    return markdown(["Back-off, dB", *map(str, _BACKOFFS)], rows)


def covariance_bits(config: Config) -> str:
    """In floating point but for the covariance, so that the figures hold for any estimator."""
    orders, port, cells = (config.max_qam, config.max_qam), config.formats.llr, []
    # Near the order's waterfall, where few LLRs are clipped.
    snr_db = min(6.0 * config.axis_bits, config.max_snr_db)
    for strength in _INTERFERERS:
        channel = Channel(config.antennas, interferer=strength)
        tones, _ = draw_tones(seeded("covariance"), ACCURACY_TONES, channel, orders, snr_db, "none", port)
        cells.append(next(bits for bits in count(4) if _rounding_error(tones, bits, port) < COVARIANCE_RMS))
    return markdown(["Interferer over the noise, dB", *map(str, _INTERFERERS)], [["Bits", *cells]])


def _rounding_error(tones: Tones, bits: int, port: Format) -> float:
    assert tones.noise_cov is not None
    step = np.abs(tones.noise_cov).max(axis=(1, 2), keepdims=True) * 2.0 ** (1 - bits)
    rounded = np.round(tones.noise_cov / step) * step
    if factor(rounded)[1].any():
        return np.inf
    rail = port.max_value
    exact, got = (detect_tones(each).clip(-rail, rail) for each in (tones, replace(tones, noise_cov=rounded)))
    return float(np.sqrt(np.mean((got - exact) ** 2)))


def gram_bits(config: Config) -> str:
    """In floating point but for the mantissas, so that the figures hold for any equaliser."""
    orders, rows = (config.max_qam, config.max_qam), []
    for text, name in _GRAM_CHANNELS.items():
        draw = Draw(Channel.parse(text, min(config.antennas, 4)), orders, _GRAM_TONES, "datasheet")
        snr_db = draw.waterfall(0.9)
        tones, _ = draw_tones(
            seeded("gram"), _GRAM_TONES, draw.channel, orders, snr_db, "none", config.formats.llr
        )
        rows.append(
            [name, f"{snr_db:.0f}", next(bits for bits in count(8) if _gram_error(tones, bits) < GRAM_RMS)]
        )
    return markdown(["Channel", "SNR, dB", "Bits"], rows)


def _gram_error(tones: Tones, bits: int) -> float:
    """Over the LLRs that a decoder is not sure of."""
    terms, octaves = gram.terms(tones)
    step = np.ldexp(1.0, np.frexp(np.abs(terms).max(axis=(1, 2), keepdims=True))[1] + 1 - bits)
    rounded = np.ldexp(np.rint(terms / step) * step, octaves[:, None, None])
    (a, b), (g, m1, m2) = rounded[:, 0].T, (rounded[:, 1:] @ [1, 1j]).T
    root = gram.root(np.moveaxis(np.array([[a, g.conj(), m1], [g, b, m2]]), -1, 0))
    exact = detect_tones(tones)
    got = detect_tones(
        Tones(root[..., 2], root[..., :2], np.ones(len(root)), None, tones.prior, tones.orders)
    )
    return float(np.sqrt(np.mean((got - exact)[np.abs(exact) < _UNSURE] ** 2)))


def area(design: Design) -> str:
    sizes = area_of(design)
    sizes["In all"] = sum(sizes.values())
    return markdown(["", *sizes], [["kGE", *(f"{size / 1000:.0f}" for size in sizes.values())]])


def fpga(design: Design) -> str:
    return markdown(resources.TITLES, [[f"{count:,}" for count in resources.total(resources.of(design))]])


def order_codes() -> str:
    return ", ".join(f"{code} {order_name(order)}" for code, order in enumerate(ORDERS))


def timing(design: Design) -> str:
    """The interval and the latency for each pair of orders."""
    names = {bits: order_name(order) for bits, order in enumerate(ORDERS[: design.config.axis_bits], start=1)}
    rows = [
        [
            name,
            *(f"{design.cycles(first, second)} / {design.latency(first, second)}" for second in names),
        ]
        for first, name in names.items()
    ]
    return markdown(["Layer 1", *(f"Layer 2 {name}" for name in names.values())], rows)


def waveform(design: Design) -> str:
    """Two tones of the highest order, back to back. The first result is held up for one clock."""
    cycles, bits = design.config.cycles_per_tone, design.config.axis_bits
    latency = design.latency(bits, bits)
    taken, delivered = (0, cycles), (latency + 1, max(latency + cycles, latency + 2))

    def tone_in(clock: int) -> str:
        if clock == 0:
            return "A"
        return "B" if clock <= cycles else ""

    def tone_out(clock: int) -> str:
        if latency <= clock <= delivered[0]:
            return "A"
        return "B" if clock == delivered[1] else ""

    def ready(clock: int) -> bool:
        inside = sum(start < clock <= end for start, end in zip(taken, delivered, strict=True))
        return inside < design.queue_depth and not any(0 < clock - start < cycles for start in taken)

    signals: dict[str, Callable[[int], str | bool]] = {
        "s_axis_tvalid": lambda clock: bool(tone_in(clock)),
        "s_axis_tready": ready,
        "s_axis_tdata": tone_in,
        "m_axis_tvalid": lambda clock: bool(tone_out(clock)),
        "m_axis_tready": lambda clock: clock != latency,
        "m_axis_tdata": tone_out,
    }
    changes = [
        clock
        for clock in range(1, delivered[1] + 2)
        if any(signal(clock) != signal(clock - 1) for signal in signals.values())
    ]
    shown = sorted({*changes, *taken, *delivered})
    lines = []
    for name, signal in {"clock edge": str, **signals}.items():
        line = f"{name:15}"
        for before, clock in pairwise([-1, *shown]):
            if clock > before + 1:
                line += " ~ "
            line += _drawn(signal(clock))
        lines.append(line.rstrip())
    return "\n".join(lines)


def _drawn(value: str | bool) -> str:
    """One clock of a bus or of a wire."""
    if isinstance(value, str):
        return f"{value:^5}"
    return "\N{OVERLINE}" * 5 if value else "_____"


def worked_codes(tone: WorkedTone) -> str:
    rows = [_code_row(field, code) for field, code in tone.inputs.items() if code]
    return markdown(["Field", "Code", "Stands for"], rows)


def worked_llrs(tone: WorkedTone) -> str:
    pairs = zip(tone.llrs.items(), tone.exact, strict=True)
    rows = [(*_code_row(field, code), f"{exact:.2f}") for (field, code), exact in pairs]
    return markdown(["Field", "Code", "LLR", "In floating point"], rows)


def _code_row(field: Field, code: int) -> tuple[str, int, str]:
    return f"`{field.name}`", code, f"{code * 2.0**-field.frac:g}"


def matrix(values: np.ndarray) -> str:
    """As MATLAB writes it, with a vector as a column."""
    rows = [
        ", ".join(f"{z.real:.6g}{z.imag:+.6g}j" if z.imag else f"{z.real:.6g}" for z in np.atleast_1d(row))
        for row in values
    ]
    return f"[{'; '.join(rows)}]"


def unsafe_formats(config: Config) -> str:
    return ", ".join(f"`{name}`" for name in unsafe(config))
