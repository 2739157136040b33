"""The information that each weight of `all_pairs` leaves a decoder, with priors and without."""

import numpy as np

from duomap.channels.models import Fading, draw_priors, gaussian, seeded
from duomap.config import Config
from duomap.constellation import symbol_bits
from duomap.floating.detect import detect_mmse, detect_tones
from duomap.inputs import arguments, ranks
from duomap.link.information import unknown_bits
from duomap_rtl.tables import markdown
from scripts.pages import publish

LAYERS, ORDER, TONES = 4, 64, 20_000
WEIGHTS = {"0 (MMSE)": 0, "1/3": 1 / 3, "1/2": 1 / 2, "5/8": 5 / 8, "3/4": 3 / 4, "7/8": 7 / 8, "1": 1}
# The mean of the priors, with an SNR at which a decoder would have such priors.
CASES = {"none": 16.5, "0.5": 15.5, "2": 14.0, "6": 11.5}


def information(prior_kind: str, snr_db: float) -> list[float]:
    rng, orders, power = seeded("pair weight"), (ORDER,) * LAYERS, 10 ** (-snr_db / 10)
    fading = Fading(gaussian(rng, TONES, LAYERS, LAYERS))
    bits = rng.integers(0, 2, (TONES, LAYERS * symbol_bits(ORDER)))
    y = fading.signal(bits, orders) + fading.noise(rng) * power**0.5
    prior = draw_priors(rng, bits, prior_kind, Config.load().formats.prior)
    layers = arguments.check(y, fading.h, qam=ORDER, noise_var=power, prior=prior, pairs=True).layers()
    answers = [
        (pair, detect_tones(pair.tones, extrinsic=True), detect_mmse(pair.tones))
        for pair in ranks.whitened_pairs(layers, every=True)
    ]
    llrs = (ranks.combined(layers, answers, weight) + prior for weight in WEIGHTS.values())
    return [1 - float(np.mean(unknown_bits(llr, bits.astype(float)))) for llr in llrs]


if __name__ == "__main__":
    rows = [[kind, *(f"{each:.3f}" for each in information(kind, snr))] for kind, snr in CASES.items()]
    publish("ranks.md", {"weights": markdown(["Mean prior", *WEIGHTS], rows)})
