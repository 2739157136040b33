"""Four layers on four antennas: pairs beside Sionna's detectors. `snrs` or `times` names the table."""

import sys
import time
from collections import defaultdict
from collections.abc import Callable
from fractions import Fraction
from statistics import median

import numpy as np
import torch
from numpy.typing import NDArray
from sionna.phy import config, mimo
from sionna.phy.mapping import Mapper
from sionna.phy.utils import complex_normal

from duomap.constellation import symbol_bits
from duomap.link import LdpcCodec
from duomap.link.curves import TARGET_BLER, Curve, bracket, loss, required_snr
from duomap.sionna import Detector
from duomap_rtl.tables import markdown, order_name
from scripts.pages import publish

Detect = Callable[[torch.Tensor, torch.Tensor, torch.Tensor], torch.Tensor]

PAGE = "guides/sionna.md"
LAYERS, CODED_BITS = 4, 1920
BLOCKS, BATCH = 400, 16
STEP_DB = 0.5
CASES = ((4, "3/4"), (16, "1/2"), (16, "3/4"), (64, "3/4"))
# Near where rate 3/4 starts to work.
TIMING_SNR_DB = {4: 4, 16: 11, 64: 18}
LMMSE, K_BEST = "LMMSE", "K-best, K=64"
PAIRS, ALL_PAIRS, ON_CHIP = "duomap, `pairs`", "duomap, `all_pairs`", "The same through `nr256_gram`"
# At rate 3/4: the least dB ahead of LMMSE by order, and the most that the chip may lose of that.
LEAST_GAINS = {PAIRS: {4: 0.8, 16: 0.8, 64: 0.8}, ALL_PAIRS: {16: 2.2, 64: 1.7}}
MOST_CHIP_LOSS_DB, LEAST_SPEED_UP = 0.15, 20


def detectors(qam: int) -> dict[str, Detect]:
    """Sionna's have their default settings, and max-log LLRs."""
    bits = symbol_bits(qam)
    found = {
        LMMSE: mimo.LinearDetector("lmmse", "bit", "maxlog", "qam", bits),
        PAIRS: Detector(qam),
        ALL_PAIRS: Detector(qam, method="all_pairs"),
        ON_CHIP: Detector(qam, "nr256_gram", method="all_pairs"),
        K_BEST: mimo.KBestDetector("bit", LAYERS, 64, "qam", bits),
        "EP, 10 iterations": mimo.EPDetector("bit", bits, l=10),
    }
    if qam == 4:
        found["Exhaustive"] = mimo.MaximumLikelihoodDetector("bit", "maxlog", LAYERS, "qam", bits)
    return found


class Blocks:
    """Coded blocks on independent Rayleigh tones. They are the same for every detector and SNR."""

    def __init__(self, qam: int, rate: str) -> None:
        config.seed = 1
        message_bits = int(CODED_BITS * Fraction(rate))
        self.codec = LdpcCodec(message_bits, CODED_BITS)
        self.messages = config.np_rng.integers(0, 2, (BLOCKS, message_bits), np.uint8)
        self.interleaver = config.np_rng.permutation(CODED_BITS)
        coded = torch.from_numpy(self.codec.encode(self.messages)[:, self.interleaver]).float()
        x = Mapper("qam", symbol_bits(qam))(coded).reshape(BLOCKS, -1, LAYERS, 1)
        self.h = complex_normal((*x.shape[:2], LAYERS, LAYERS))
        self.faded = (self.h @ x)[..., 0]
        self.noise = complex_normal(self.faded.shape)

    def tones(self, snr_db: float, part: slice) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
        """y, h and s, with a covariance for each tone as `OFDMDetector` gives it."""
        power, h = 10 ** (-snr_db / 10), self.h[part]
        s = power * torch.eye(LAYERS, dtype=h.dtype).expand_as(h)
        return self.faded[part] + power**0.5 * self.noise[part], h, s

    def errors(self, detect: Detect, snr_db: float, count: int = BLOCKS) -> NDArray[np.integer]:
        """The wrong bits in each of the first `count` blocks."""
        parts = [slice(start, start + BATCH) for start in range(0, count, BATCH)]
        llr = torch.cat([detect(*self.tones(snr_db, part)) for part in parts]).reshape(count, -1).numpy()
        llr[np.isnan(llr)] = 0  # K-best's answer to a channel that is singular in single precision
        decoded, _ = self.codec.decode(llr[:, np.argsort(self.interleaver)])
        return (decoded != self.messages[:count]).sum(1)


def curve(blocks: Blocks, detect: Detect) -> Curve:
    """Points on both sides of the target BLER. A bisection on one batch finds where to start."""
    low, high = 0.0, 32.0
    while high - low > STEP_DB:
        middle = (low + high) / 2
        failing = np.mean(blocks.errors(detect, middle, BATCH) > 0) >= TARGET_BLER
        low, high = (middle, high) if failing else (low, middle)
    points, snr = dict[float, NDArray[np.integer]](), low
    while bracket(points) is None:
        points[snr] = blocks.errors(detect, snr)
        snr += STEP_DB if np.mean(points[snr] > 0) >= TARGET_BLER else -STEP_DB
    return points


def microseconds(qam: int) -> dict[str, float]:
    """Each detector's CPU time for a tone: the median of nine calls on one batch, taken in turns."""
    y, h, s = Blocks(qam, "3/4").tones(TIMING_SNR_DB[qam], slice(BATCH))
    found, seconds = detectors(qam), defaultdict(list)
    for _ in range(9):
        for name, detect in found.items():
            start = time.process_time()
            detect(y, h, s)
            seconds[name].append(time.process_time() - start)
    return {name: 1e6 * median(each) / y.shape[:-1].numel() for name, each in seconds.items()}


def table(corner: str, columns: dict[str, dict[str, str]]) -> str:
    """A row for each detector in the first column."""
    names = next(iter(columns.values()))
    rows = [[name, *(column.get(name, "") for column in columns.values())] for name in names]
    return markdown([corner, *columns], rows)


def publish_times() -> None:
    costs = {qam: microseconds(qam) for qam in TIMING_SNR_DB}
    columns = {
        order_name(qam): {name: f"{cost:.1f}" for name, cost in own.items()} for qam, own in costs.items()
    }
    publish(PAGE, {"times": table("CPU µs per tone", columns)})
    if (ratio := costs[64][K_BEST] / costs[64][ALL_PAIRS]) < LEAST_SPEED_UP:
        sys.exit(f"at 64-QAM, all_pairs is only {ratio:.1f} times as fast as K-best")


def publish_snrs() -> None:
    columns, missed = {}, []
    for qam, rate in CASES:
        case, blocks = f"{order_name(qam)}, {rate}", Blocks(qam, rate)
        curves = {name: curve(blocks, detect) for name, detect in detectors(qam).items()}
        snrs = {name: snr for name, points in curves.items() if (snr := required_snr(points))}
        if len(snrs) < len(curves):
            sys.exit(f"{case}: a curve is too steep for STEP_DB")
        columns[case] = {name: f"{snr.db:z.1f}±{snr.uncertainty:.1f}" for name, snr in snrs.items()}
        for name, least in LEAST_GAINS.items():
            print(
                f"{case}: {name} gains {(gain := loss(curves[LMMSE], curves[name]))} dB over LMMSE",
                flush=True,
            )
            if rate == "3/4" and (not gain or gain.db < least.get(qam, 0)):
                missed.append(f"{case}: {name}")
        print(f"{case}: the chip loses {(lost := loss(curves[ON_CHIP], curves[ALL_PAIRS]))} dB", flush=True)
        if not lost or lost.db > MOST_CHIP_LOSS_DB:
            missed.append(f"{case}: {ON_CHIP}")
    publish(PAGE, {"snrs": table("SNR at 10% BLER, dB", columns)})
    if missed:
        sys.exit(f"Past a limit: {'; '.join(missed)}")


if __name__ == "__main__":
    torch.set_num_threads(1)
    {"snrs": publish_snrs, "times": publish_times}[sys.argv[1]]()
