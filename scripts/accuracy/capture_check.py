"""Measures the check that y fits h: its warnings on sound captures, and from which SNR it finds each slip.

Sound captures have 1 to 400 tones, one or two layers of every order, up to 8 antennas, -10 to 70 dB, white or
coloured noise, and an error in h of up to the noise plus -30 dB of h. A slip counts as found from the SNR, in
steps of 5 dB, from which it is named in five of five captures of 400 tones on two Rayleigh antennas.
"""

import itertools
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from duomap.channels.models import Channel, Fading, gaussian, seeded
from duomap.constellation import ORDERS, symbol_bits
from duomap.files.capture import read_capture
from duomap.files.misfit import misfit
from duomap_rtl.tables import markdown
from scripts.pages import publish

Arrays = dict[str, Any]
SNRS = range(-10, 71, 5)
CHANNELS = ("rayleigh", "high", "correlated=0.999", "imbalance=20", "dead", "interferer=20")
ERRORS = ("none", "noise", "floor", "both")
COUNTS = (1, 4, 20, 60, 400)
SOUND = {2: 5000, 1: 1500}  # captures, by their number of layers
TRIALS, TONES = 5, 400
# Each slip, and the words by which the warning must name it.
SLIPS: dict[str, tuple[Callable[[Arrays], Arrays], str]] = {
    "`h` transposed": (lambda a: {"h": a["h"].swapaxes(1, 2)}, "h=tone,layer,antenna"),
    "`h` conjugated": (lambda a: {"h": a["h"].conj()}, "conjugated"),
    "`h` 3 dB too strong": (lambda a: {"h": a["h"] * 2**0.5}, "h scaled by"),
    "`h` 3 dB too weak": (lambda a: {"h": a["h"] / 2**0.5}, "h scaled by"),
    "The SNR in dB as `noise_var`": (lambda a: {"noise_var": -10 * np.log10(a["noise_var"])}, "SNR in dB"),
}


def capture(
    rng: np.random.Generator,
    count: int,
    channel: Channel,
    orders: tuple[int, ...],
    snr: float,
    error: str = "none",
    static: bool = False,
) -> Arrays:
    """The estimate of h has an error as strong as the noise, or 30 dB below h, or both."""
    drawn, layers = channel.draw(rng, 1 if static else count), len(orders)
    drawn.h[..., layers:] = 0
    pair = orders[0], orders[-1]
    picks = np.arange(count) % len(drawn.h)
    fading = Fading(drawn.h[picks], None if drawn.noise_cov is None else drawn.noise_cov[picks])
    bits = rng.integers(0, 2, (count, sum(map(symbol_bits, pair))))
    tones = fading.receive(bits, fading.noise(rng), snr, pair, np.zeros(0))
    h = drawn.h.copy()
    if error in ("noise", "both"):
        h += np.stack([drawn.noise(rng), drawn.noise(rng)], axis=-1) * 10 ** (-snr / 20)
    if error in ("floor", "both"):
        h += gaussian(rng, *h.shape) * np.sqrt(1e-3 * np.mean(abs(drawn.h[..., :layers]) ** 2))
    noise = {"noise_var": tones.noise_var} if tones.noise_cov is None else {"noise_cov": tones.noise_cov}
    return {"y": tones.y, "h": h[picks, :, :layers], **noise}


def first_antenna(arrays: Arrays) -> Arrays:
    variance = arrays["noise_cov"][:, 0, 0].real if "noise_cov" in arrays else arrays["noise_var"]
    return {"y": arrays["y"][:, :1], "h": arrays["h"][:, :1], "noise_var": variance}


def warning(arrays: Arrays, orders: tuple[int, ...] | None, path: Path) -> str:
    np.savez(path, **arrays)
    return misfit(read_capture(path, "first"), orders) or ""


def false_warnings(layers: int, path: Path) -> int:
    rng, count = seeded(0, "sound"), 0
    for trial in range(SOUND[layers]):
        channel = Channel.parse(rng.choice(CHANNELS), int(rng.choice([2, 2, 2, 3, 4, 5, 6, 7, 8])))
        first, second = rng.choice(ORDERS, 2).tolist()
        orders = (first, first if trial % 2 else second)[:layers]
        case = int(rng.choice(COUNTS)), channel, orders, rng.uniform(SNRS[0], SNRS[-1]), rng.choice(ERRORS)
        static = trial % 3 == 0
        arrays = capture(rng, *case, static)
        if layers == 1 and trial % 4 == 1:
            arrays = first_antenna(arrays)
        # link, and a sweep of channels alone, are not told the orders.
        if text := warning(arrays, None if trial % 10 == 0 else orders, path):
            print(f"{channel}, h {arrays['h'].shape}, {case[2:]}, {static=}: {text}")
            count += 1
    return count


def lowest_snr(slip: str, order: int, path: Path) -> str:
    """Of those from which on every trial names the slip."""
    (change, words), rng, orders = SLIPS[slip], seeded(0, slip, order), (order, order)

    def found(snr: int) -> bool:
        trials = (capture(rng, TONES, Channel(), orders, snr) for _ in range(TRIALS))
        return all(words in warning(arrays | change(arrays), orders, path) for arrays in trials)

    snrs = [snr for snr in SNRS if snr > 0 or "dB as" not in slip]
    good = list(itertools.takewhile(found, reversed(snrs)))
    return f"{good[-1]}" if good else "never"


def main() -> int:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "capture.npz"
        warned = sum(false_warnings(layers, path) for layers in SOUND)
        rows = [[slip, *(lowest_snr(slip, order, path) for order in ORDERS)] for slip in SLIPS]
    print(markdown(["Slip", "QPSK", *(f"{order}-QAM" for order in ORDERS[1:])], rows))
    if any("never" in row for row in rows):
        return 1
    worst = ", ".join(f"{slip[0].lower()}{slip[1:]} from {max(map(int, snrs))} dB" for slip, *snrs in rows)
    sound = f"Of {sum(SOUND.values()):,} sound captures, {warned} drew a warning."
    publish("files.md", {"misfit": f"At every order it names {worst}. {sound}"})
    return warned > 0


if __name__ == "__main__":
    sys.exit(main())
