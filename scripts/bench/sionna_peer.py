"""Times Sionna's max-log detector on one thread, in its own venv: sionna_peer.py TONES.npz RESULT.npz ROUNDS.

Sionna gets its best: the faster of its two precisions, and the fastest of several batch sizes.
"""

import sys
import time
from itertools import product

import numpy as np
import sionna
import torch
from sionna.phy.mimo import MaximumLikelihoodDetector

PRECISIONS = {"single": (torch.complex64, torch.float32), "double": (torch.complex128, torch.float64)}
PAIRS_PER_BATCH = (1 << 16, 1 << 18, 1 << 20)
SECONDS = 0.15  # for each setting in each round


def main(source: str, target: str, rounds: str) -> None:
    tones = dict(np.load(source))
    bits = tones["prior"].shape[1] // 2
    rate, llr = 0.0, None
    torch.set_num_threads(1)
    detectors = {
        precision: MaximumLikelihoodDetector(
            "bit", "maxlog", 2, "qam", bits, precision=precision, device="cpu"
        )
        for precision in PRECISIONS
    }
    for _, precision, pairs in product(range(int(rounds)), PRECISIONS, PAIRS_PER_BATCH):
        detector, (complex_type, real_type) = detectors[precision], PRECISIONS[precision]
        count = pairs >> 2 * bits
        inputs = [torch.tensor(tones[name][:count], dtype=complex_type) for name in ("y", "h", "noise_cov")]
        inputs.append(torch.tensor(tones["prior"][:count].reshape(count, 2, bits), dtype=real_type))
        end = time.perf_counter() + SECONDS
        while (start := time.perf_counter()) < end:
            with torch.inference_mode():
                llr = detector(*inputs).reshape(count, -1)
            rate = max(rate, count / (time.perf_counter() - start))
    np.savez(target, rate=rate, llr=np.asarray(llr), version=sionna.__version__)


if __name__ == "__main__":
    main(*sys.argv[1:])
