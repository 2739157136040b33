"""The error of a chip that takes the noise, against floating point on the very integers of its input word."""

import numpy as np
from numpy.typing import NDArray

from duomap.channels.models import Complex, Real
from duomap.config import Config
from duomap.constellation import ORDERS
from duomap.fixed import host, kernel
from duomap.fixed.arithmetic import Codes
from duomap.fixed.ports import Stimulus
from duomap.formats import Format
from duomap.inputs import Tones
from duomap.study.samples import by_bit, clipped_float


def backed_off(tones: Tones, config: Config, bits: Codes, extrinsic: bool = False) -> Stimulus:
    """The host's words, with each tone's y and h so many bits further below full scale."""
    stimulus = host.quantise(tones, config.joined, extrinsic)
    stimulus.y[:] = np.rint(np.ldexp(stimulus.y, -bits[:, None, None]))
    stimulus.h[:] = np.rint(np.ldexp(stimulus.h, -bits[:, None, None, None]))
    stimulus.noise_exponent[:] += bits
    return stimulus


def tones_of(stimulus: Stimulus, config: Config) -> Tones:
    """What words of one order pair stand for."""
    formats, (first, second) = config.formats, (ORDERS[code] for code in stimulus.order[0])
    y, h = _complex(stimulus.y, formats.y), _complex(stimulus.h, formats.h).swapaxes(1, 2)
    unit = np.ldexp(1.0, 2 * (formats.y.integer - 1 - stimulus.noise_exponent))
    lower = _complex(stimulus.noise, formats.noise) * unit[:, None, None]
    prior = by_bit(stimulus.prior, (first, second)) * formats.prior.step
    if config.noise_input == "variance":
        return Tones(y, h, lower[:, 0, 0].real, None, prior, (first, second))
    return Tones(y, h, None, lower + np.tril(lower, -1).conj().swapaxes(1, 2), prior, (first, second))


def errors_on_the_port(stimulus: Stimulus, config: Config) -> tuple[Real, NDArray[np.bool_]]:
    """Each LLR's error (N, q1 + q2) and each tone's flag, for words of one order pair and kind of output."""
    tones, firsts = tones_of(stimulus, config), kernel.no_firsts(len(stimulus), config)
    response = kernel.run(stimulus, config.joined, firsts)
    clipped = clipped_float(tones, config, bool(stimulus.extrinsic[0]), firsts)
    return by_bit(response.llr, tones.orders) * config.formats.llr.step - clipped, response.overflow > 0


def _complex(codes: Codes, form: Format) -> Complex:
    return np.asarray(codes[..., 0] + 1j * codes[..., 1], np.complex128) * form.step
