"""The stages joined from input word to output word, for tones of any mix of orders."""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace

import numpy as np
from numpy.typing import NDArray

from duomap.fixed import constants, stages, window
from duomap.fixed.align import align
from duomap.fixed.arithmetic import Codes, Fixed, Narrow, Probe
from duomap.fixed.factor import factor, limit
from duomap.fixed.ports import NoiseWords, Response, Stimulus
from duomap.settings import Settings

# Stage name -> signal name -> codes. See `trace` for the shapes.
Trace = dict[str, dict[str, Codes]]
_CANDIDATES_PER_CHUNK = 1 << 16
# Below this order, a tone's other signals outweigh its candidates.
_LEAST_CANDIDATES = 64


@dataclass(frozen=True)
class _Gram:
    """What the two passes of a tone start from."""

    energy: Fixed
    cross: Fixed
    matched: Fixed


def run(stimulus: Stimulus, config: Settings, probe: Probe | None = None) -> Response:
    """What the hardware answers. `probe` sees every narrowing, one of the `chunks` at a time."""
    response = Response.zeros(config, len(stimulus))
    for tones, bits in chunks(stimulus, config):
        chunk = _run_pair(stimulus[tones], bits, config, probe)["maxtree"]
        response.llr[tones] = chunk["llr"]
        response.overflow[tones] = chunk["overflow"].any(axis=1)
    return response


def noise_words(stimulus: Stimulus, config: Settings) -> NoiseWords:
    """What the second top of a "factored" config answers to the stimulus's covariances."""
    narrow = Narrow(config.formats, len(stimulus))
    w, exponent = factor(
        Fixed.of(stimulus.noise, config.formats.noise), stimulus.noise_exponent, config, narrow
    )
    return NoiseWords(
        w.code, exponent - constants.exponent_range(config)[0], narrow.overflow.astype(np.int64)
    )


def factored(stimulus: Stimulus, config: Settings) -> Stimulus:
    """Words of `config.joined` as those of `config`, which may have noise words in place of the noise."""
    if config.noise_input != "factored":
        return stimulus
    made, blank = noise_words(stimulus, config), Stimulus.zeros(config, len(stimulus))
    given = {each.name: getattr(made, each.name) for each in fields(made)}
    return replace(stimulus, noise=blank.noise, noise_exponent=blank.noise_exponent, **given)


def trace(stimulus: Stimulus, config: Settings) -> Trace:
    """Every stage's output, in shapes that depend on neither the tone's orders nor `lanes`.

    With A antennas, K bits and L levels on an axis at the highest order, W of them searched, and pass p (0
    enumerates layer 1), those of `config.stages` give:

    factor      w (N, A, A, 2), exponent (N,)
    limit       exponent (N,)
    whiten      y (N, A, 2), h (N, layer, A, 2)
    gram        energy (N, layer), cross (N, 2), matched (N, layer, 2)
    align       the same as gram
    window      origin (N, p, axis), centred (N, p, layer, 2), linear (N, p, 2 K), cap (N, p)
    reciprocal  reciprocal (N, p), exponent (N, p)
    boundary    thresholds (N, p, axis, L / 2)
    slicer      z (N, p, W, W, axis) with priors, index (N, p, W, W, axis)
    metric      eta (N, p, W, W)
    maxtree     llr (N, p, 2 K)

    A lower order's candidates are repeated to fill W x W, and its `index` and `origin` are shifted up to K
    bits. Each stage also has `overflow`, (N,) or (N, p): whether the tone or the pass has overflowed by the
    end of that stage.
    """
    shapes = _run_pair(stimulus[:0], (1, 1), config, None)
    whole = {
        stage: {
            name: np.zeros((len(stimulus), *codes.shape[1:]), np.int64) for name, codes in signals.items()
        }
        for stage, signals in _filled(shapes, config).items()
    }
    for tones, bits in chunks(stimulus, config):
        for stage, signals in _filled(_run_pair(stimulus[tones], bits, config, None), config).items():
            for name, codes in signals.items():
                whole[stage][name][tones] = codes
    return whole


def layer_bits(stimulus: Stimulus, config: Settings) -> Codes:
    """Bits per axis of each layer (N, 2). An order code past the highest counts as the highest."""
    return np.minimum(stimulus.order + 1, config.axis_bits)


def flagged(stimulus: Stimulus, config: Settings) -> NDArray[np.bool_]:
    """Whether each word comes with a flag, or with an illegal order."""
    illegal = (stimulus.order >= config.axis_bits).any(axis=1)
    return (stimulus.overflow > 0) | (stimulus.noise_overflow > 0) | illegal


def chunks(stimulus: Stimulus, config: Settings) -> Iterator[tuple[Codes, tuple[int, int]]]:
    """The indices and bits of the tones that the stages take together. A probe's rows are one chunk's."""
    bits = layer_bits(stimulus, config)
    for pair in np.unique(bits, axis=0).tolist():
        tones = np.flatnonzero((bits == pair).all(axis=1))
        size = _CANDIDATES_PER_CHUNK // max(min(4 ** max(pair), config.candidates), _LEAST_CANDIDATES)
        for start in range(0, len(tones), size):
            yield tones[start : start + size], (pair[0], pair[1])


def _filled(chunk: Trace, config: Settings) -> Trace:
    """Candidate grids at the highest order's size, with the two passes on one axis."""
    size = 1 << config.search_bits
    for stage, name in (("slicer", "z"), ("slicer", "index"), ("metric", "eta")):
        if f"{name}0" not in chunk[stage]:
            continue
        grids = [chunk[stage].pop(f"{name}{layer}") for layer in range(2)]
        full = [grid.repeat(size // grid.shape[1], 1).repeat(size // grid.shape[2], 2) for grid in grids]
        chunk[stage][name] = np.stack(full, axis=1)
    return chunk


def _run_pair(stimulus: Stimulus, bits: tuple[int, int], config: Settings, probe: Probe | None) -> Trace:
    narrow = Narrow(config.formats, len(stimulus), probe)
    narrow.overflow |= flagged(stimulus, config)
    chunk: Trace = {}
    if config.takes_gram:
        gram = _Gram(
            *align(Fixed.of(stimulus.gram, config.formats.gram), stimulus.exponent, bits, config, narrow)
        )
    else:
        gram = _from_samples(stimulus, bits, config, narrow, chunk)
    chunk[config.terms_stage] = _signals(narrow, **{name: term.code for name, term in vars(gram).items()})
    passes = []
    for enumerated in range(2):
        narrow.overflow = chunk[config.terms_stage]["overflow"] > 0
        passes.append(_pass(enumerated, gram, stimulus, bits, config, narrow))
    for stage, first in passes[0].items():
        second = passes[1][stage]
        both = {name: np.stack([first[name], second[name]], axis=1) for name in first if name in second}
        chunk[stage] = first | second | both
    return chunk


def _from_samples(
    stimulus: Stimulus, bits: tuple[int, int], config: Settings, narrow: Narrow, chunk: Trace
) -> _Gram:
    """It adds the stages before `gram` to `chunk`."""
    formats = config.formats
    y, h = Fixed.of(stimulus.y, formats.y), Fixed.of(stimulus.h, formats.h)
    if config.word_has_w:
        w, exponent = (
            Fixed.of(stimulus.w, config.whitener),
            stimulus.exponent + constants.exponent_range(config)[0],
        )
    else:
        w, exponent = factor(Fixed.of(stimulus.noise, formats.noise), stimulus.noise_exponent, config, narrow)
    if config.noise_size:
        exponent = limit(y, h, w, exponent, config, narrow)
        made = {"exponent": exponent} if config.word_has_w else {"w": w.code, "exponent": exponent}
        chunk[config.stages[0]] = _signals(narrow, **made)
    y, h = stages.whiten(y, h, w, exponent, bits, config, narrow)
    chunk["whiten"] = _signals(narrow, y=y.code, h=h.code)
    return _Gram(*stages.gram(y, h, narrow))


def _pass(
    own: int, gram: _Gram, stimulus: Stimulus, bits: tuple[int, int], config: Settings, narrow: Narrow
) -> Trace:
    """Enumerates the layer `own`, and slices the other.

    The passes' candidate grids may differ in size, so their names end in `own` until `_filled` joins them.
    """
    other, count, top = 1 - own, len(stimulus), config.axis_bits
    by_axis = stimulus.prior.reshape(count, 2, top, 2).swapaxes(2, 3)
    prior = tuple(_priors(by_axis[:, layer, :, : bits[layer]], config) for layer in (own, other))
    energy, orders = (gram.energy[:, own], gram.energy[:, other]), (bits[own], bits[other])
    matched = gram.matched[:, own], gram.matched[:, other]
    g = gram.cross if own == 0 else stages.conjugate(gram.cross)
    chunk: Trace = {}

    if bits[own] > config.search_bits:
        first, matched, linear, cap = window.window(energy, matched, g, orders, config, narrow)
    else:
        first, matched, linear, cap = window.whole(matched, bits[own], config)
    if config.is_windowed:
        origin, centred = first << (top - bits[own]), Fixed.stack(matched, axis=1).code
        chunk["window"] = _signals(
            narrow, origin=origin, centred=centred, linear=_slots(linear, top), cap=cap.code
        )
    r, exponent = stages.reciprocal(energy[1], config, narrow)
    chunk["reciprocal"] = _signals(narrow, reciprocal=r.code, exponent=exponent)
    thresholds = None
    if config.priors:
        thresholds = stages.boundary(prior[1], energy[1], r, exponent, config, narrow)
        chunk["boundary"] = _signals(narrow, thresholds=thresholds.code)
    z, index = stages.slicer(matched[1], g, r, exponent, thresholds, orders, config, narrow)
    sliced = {f"z{own}": z.code} if config.priors else {}
    chunk["slicer"] = _signals(narrow, **sliced, **{f"index{own}": index << (top - bits[other])})
    eta = stages.metric(energy, matched, (prior[0], prior[1]), g, first, index, config, narrow)
    chunk["metric"] = _signals(narrow, **{f"eta{own}": eta.code})
    llr = stages.maxtree(eta, prior[0], stimulus.extrinsic, first, linear, cap, config, narrow)
    chunk["maxtree"] = _signals(narrow, llr=_slots(llr, top))
    return chunk


def _priors(codes: Codes, config: Settings) -> Fixed:
    return Fixed.of(codes, config.formats.prior) if config.priors else Fixed.constant(np.zeros_like(codes))


def _slots(values: Fixed, top: int) -> Codes:
    """Values by axis and bit as the port has a layer's LLRs."""
    count, _, bits = values.code.shape
    return np.pad(values.code.swapaxes(1, 2).reshape(count, 2 * bits), [(0, 0), (0, 2 * (top - bits))])


def _signals(narrow: Narrow, **codes: Codes) -> dict[str, Codes]:
    """A stage's outputs, and the flag as it stands after that stage."""
    return codes | {"overflow": narrow.overflow.astype(np.int64)}
