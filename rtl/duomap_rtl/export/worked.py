"""One tone with every step from floats to LLRs, for the datasheet and the C example."""

import math

import numpy as np

from duomap import channel
from duomap.config import Config
from duomap.constellation import axis_bits
from duomap.fixed import host, pipeline
from duomap.fixed.layout import input_layout
from duomap.floating.detect import detect_tones
from duomap.tones import Tones
from duomap.vectors.words import pack, to_hex


class WorkedTone:
    """A tone on two antennas, weak enough for its LLRs to stay inside the presets' clip."""

    y = np.array([2.9 - 2.2j, -1.9 - 2.1j])
    h = np.array([[2.7 + 0.9j, -1.2 + 1.5j], [0.6 - 2.1j, 1.8 + 1.2j]])
    noise_var = 0.9

    def __init__(self, config: Config) -> None:
        self.orders = min(config.max_qam, 16), 4
        self.prior = np.array([1.5, -0.5, 2, 0] if config.max_qam == 4 else [1.5, -0.5, 0, -1.25, 2, 0])
        white = config.noise_input == "variance"
        self.noise_cov = None if white else np.array([[self.noise_var, 0.3 - 0.2j], [0.3 + 0.2j, 1.1]])
        noise = (np.array([self.noise_var]), None) if self.noise_cov is None else (None, self.noise_cov[None])
        tones = Tones(self.y[None], self.h[None], *noise, self.prior[None], self.orders)
        self.w = None if self.noise_cov is None else channel.factor(self.noise_cov[None])[0][0]

        stimulus = host.quantise(tones, config)
        response = pipeline.run(stimulus, config)
        self.exponent = int((stimulus.noise_exponent if config.noise_size else stimulus.exponent)[0])
        self.gain = self._gain(config)
        codes = (
            (field, int(getattr(stimulus, field.array)[0, *field.index]))
            for field in input_layout(config).fields
        )
        self.codes = {field: code for field, code in codes if code}
        self.words = [to_hex(pack(ports, config)).decode().strip() for ports in (stimulus, response)]
        self.overflow = int(response.overflow[0])

        bits = [(layer, bit) for layer in range(2) for bit in range(2 * axis_bits(self.orders[layer]))]
        exact = detect_tones(tones)[0]
        # Each LLR's field, code and value, and what floating point gives.
        self.llrs = [
            (
                f"llr{layer + 1}_{bit}",
                code := int(response.llr[0, layer, bit]),
                code * config.formats.llr.step,
                llr,
            )
            for (layer, bit), llr in zip(bits, exact.tolist(), strict=True)
        ]

    def _gain(self, config: Config) -> int:
        """The power of two that y and h go in with. This tone's noise is too weak and even to change it."""
        rooms = [
            form.max_code * form.step / np.abs(values.view(np.float64)).max()
            for form, values in ((config.formats.y, self.y), (config.formats.h, self.h))
        ]
        return math.floor(math.log2(min(rooms)))
