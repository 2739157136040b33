"""One tone with every step from floats to LLRs, for the datasheet and the C example."""

import math
from collections.abc import Iterable

import numpy as np

from duomap.config import Config
from duomap.constellation import symbol_bits
from duomap.fixed import host, pipeline
from duomap.fixed.layout import Field, input_layout, output_layout
from duomap.fixed.ports import Response, Stimulus
from duomap.floating.detect import detect_tones
from duomap.inputs import Tones, channel
from duomap.vectors.words import pack, to_hex


class WorkedTone:
    """A tone on two antennas, weak enough for its LLRs to stay inside the presets' clip."""

    y = np.array([2.9 - 2.2j, 2.3 - 2.4j])
    h = np.array([[2.7 + 0.9j, -1.2 + 1.5j], [0.6 - 2.1j, -1.8 - 0.6j]])
    noise_var = 1.6

    def __init__(self, config: Config) -> None:
        self.orders = min(config.max_qam, 16), 4
        self.prior = np.array([1.5, -0.5, 2, 0] if config.max_qam == 4 else [1.5, -0.5, 0, -1.25, 2, 0])
        self.prior = self.prior * config.priors + 0.0
        white = config.noise_input == "variance"
        self.noise_cov = None if white else np.array([[self.noise_var, 0.5 - 0.3j], [0.5 + 0.3j, 1.9]])
        variance = np.array([self.noise_var]) if white else None
        covariance = None if self.noise_cov is None else self.noise_cov[None]
        tones = Tones(self.y[None], self.h[None], variance, covariance, self.prior[None], self.orders)
        self.w = None if covariance is None else channel.factor(covariance)[0][0]

        stimulus = host.quantise(tones, config)
        response = pipeline.run(stimulus, config)
        self.exponent = int(stimulus.exponent[0] + stimulus.noise_exponent[0])  # a word has one of the two
        self.gain = self._gain(config)
        self.words = [to_hex(pack(ports, config)).decode().strip() for ports in (stimulus, response)]
        self.overflow = int(response.overflow[0])
        self.inputs = _codes(stimulus, input_layout(config).fields)
        slots = [field for field in output_layout(config).fields if field.array == "llr"]
        used = [field for field in slots if field.index[1] < symbol_bits(self.orders[field.index[0]])]
        self.llrs = _codes(response, used)
        self.exact = detect_tones(tones)[0]

    def _gain(self, config: Config) -> int:
        """The power of two that y and h go in with. This tone's noise is too weak and even to change it."""
        rooms = [
            form.max_value / np.abs(values.view(np.float64)).max()
            for form, values in ((config.formats.y, self.y), (config.formats.h, self.h))
        ]
        return math.floor(math.log2(min(rooms)))


def _codes(ports: Stimulus | Response, fields: Iterable[Field]) -> dict[Field, int]:
    return {field: int(getattr(ports, field.array)[0, *field.index]) for field in fields}
