"""The stages joined from input word to output word, for tones of any mix of orders."""

from collections.abc import Iterator

import numpy as np

from duomap.config import Config
from duomap.fixed import stages
from duomap.fixed.arithmetic import Codes, Fixed, Narrow, Probe
from duomap.fixed.factor import factor
from duomap.fixed.ports import Response, Stimulus

# Stage name -> signal name -> codes. See `trace` for the shapes.
Trace = dict[str, dict[str, Codes]]
_CANDIDATES_PER_CHUNK = 1 << 16


def run(stimulus: Stimulus, config: Config, probe: Probe | None = None) -> Response:
    """What the hardware answers. `probe` sees every narrowing, in chunks of tones of one order pair."""
    response = Response.zeros(config, len(stimulus))
    for tones, bits in _chunks(stimulus, config):
        chunk = _run_pair(stimulus[tones], bits, config, probe)["maxtree"]
        response.llr[tones] = chunk["llr"]
        response.overflow[tones] = chunk["overflow"].any(axis=1)
    return response


def trace(stimulus: Stimulus, config: Config) -> Trace:
    """Every stage's output, in shapes that depend on neither the tone's orders nor `lanes`.

    With A antennas, K bits and L levels on an axis at the highest order, and pass p (0 enumerates layer 1):

    factor      w (N, A, A, 2), exponent (N,); only where the word has a variance or a covariance
    whiten      y (N, A, 2), h (N, layer, A, 2)
    gram        energy (N, layer), cross (N, 2), matched (N, layer, 2)
    reciprocal  reciprocal (N, p), exponent (N, p)
    boundary    thresholds (N, p, axis, L / 2)
    slicer      z (N, p, L, L, axis), index (N, p, L, L, axis)
    metric      eta (N, p, L, L)
    maxtree     llr (N, p, 2 K)

    A lower order's candidates are repeated to fill L x L, and its `index` is shifted up to K bits. Each stage
    also has `overflow`, (N,) or (N, p): whether the tone or the pass has overflowed by the end of that stage.
    """
    shapes = _run_pair(stimulus[:0], (1, 1), config, None)
    whole = {
        stage: {
            name: np.zeros((len(stimulus), *codes.shape[1:]), np.int64) for name, codes in signals.items()
        }
        for stage, signals in _filled(shapes, config).items()
    }
    for tones, bits in _chunks(stimulus, config):
        for stage, signals in _filled(_run_pair(stimulus[tones], bits, config, None), config).items():
            for name, codes in signals.items():
                whole[stage][name][tones] = codes
    return whole


def layer_bits(stimulus: Stimulus, config: Config) -> Codes:
    """Bits per axis of each layer (N, 2). An order code past the highest counts as the highest."""
    return np.minimum(stimulus.order + 1, config.axis_bits)


def _chunks(stimulus: Stimulus, config: Config) -> Iterator[tuple[Codes, tuple[int, int]]]:
    bits = layer_bits(stimulus, config)
    for pair in np.unique(bits, axis=0).tolist():
        tones = np.flatnonzero((bits == pair).all(axis=1))
        size = _CANDIDATES_PER_CHUNK >> 2 * max(*pair, 3)
        for start in range(0, len(tones), size):
            yield tones[start : start + size], (pair[0], pair[1])


def _filled(chunk: Trace, config: Config) -> Trace:
    """Candidate grids at the highest order's size, with the two passes on one axis."""
    size = 1 << config.axis_bits
    for stage, name in (("slicer", "z"), ("slicer", "index"), ("metric", "eta")):
        grids = [chunk[stage].pop(f"{name}{layer}") for layer in range(2)]
        full = [grid.repeat(size // grid.shape[1], 1).repeat(size // grid.shape[2], 2) for grid in grids]
        chunk[stage][name] = np.stack(full, axis=1)
    return chunk


def _run_pair(stimulus: Stimulus, bits: tuple[int, int], config: Config, probe: Probe | None) -> Trace:
    formats, count, top = config.formats, len(stimulus), config.axis_bits
    narrow = Narrow(formats, count, probe)
    narrow.overflow |= (stimulus.overflow > 0) | (stimulus.order >= top).any(axis=1)
    chunk: Trace = {}

    def record(stage: str, **signals: Codes) -> None:
        chunk.setdefault(stage, {}).update(signals, overflow=narrow.overflow.astype(np.int64))

    y, h = Fixed.of(stimulus.y, formats.y), Fixed.of(stimulus.h, formats.h)
    if config.noise_input == "whitener":
        w, exponent = Fixed.of(stimulus.w, formats.w), stimulus.exponent
    else:
        noise = Fixed.of(stimulus.noise, formats.noise)
        w, exponent = factor(y, h, noise, stimulus.noise_exponent, config, narrow)
        record("factor", w=w.code, exponent=exponent)
    y, h = stages.whiten(y, h, w, exponent, bits, config, narrow)
    record("whiten", y=y.code, h=h.code)
    energy, cross, matched = stages.gram(y, h, narrow)
    record("gram", energy=energy.code, cross=cross.code, matched=matched.code)
    front, passes = chunk, []

    by_axis = stimulus.prior.reshape(count, 2, top, 2).swapaxes(2, 3)
    prior = [Fixed.of(by_axis[:, layer, :, : bits[layer]], formats.prior) for layer in range(2)]
    for own, other, g in ((0, 1, cross), (1, 0, stages.conjugate(cross))):
        chunk, narrow.overflow = {}, front["gram"]["overflow"] > 0
        a, b, m1, m2 = energy[:, own], energy[:, other], matched[:, own], matched[:, other]
        r, exponent = stages.reciprocal(b, config, narrow)
        record("reciprocal", reciprocal=r.code, exponent=exponent)
        thresholds = stages.boundary(prior[other], b, r, exponent, config, narrow)
        record("boundary", thresholds=thresholds.code)
        z, index = stages.slicer(m2, g, r, exponent, thresholds, (bits[own], bits[other]), config, narrow)
        record("slicer", **{f"z{own}": z.code, f"index{own}": index << (top - bits[other])})
        eta = stages.metric((a, b), (m1, m2), (prior[own], prior[other]), g, index, config, narrow)
        record("metric", **{f"eta{own}": eta.code})
        llr = stages.maxtree(eta, prior[own], stimulus.extrinsic, narrow).code.swapaxes(1, 2)
        record("maxtree", llr=np.pad(llr.reshape(count, 2 * bits[own]), ((0, 0), (0, 2 * (top - bits[own])))))
        passes.append(chunk)

    for stage, first in passes[0].items():
        second = passes[1][stage]
        both = {name: np.stack([first[name], second[name]], axis=1) for name in first if name in second}
        front[stage] = first | second | both
    return front
