"""One slot of 256-QAM on two layers, from messages through nr256_carrier_v2's Verilog to decoded messages.

`python slot.py BLOCKS` takes so many resource blocks, of which a 100 MHz carrier has 273. It needs the
export in ./carrier, and slot_tb.v beside itself.
"""

import subprocess
import sys
from pathlib import Path

import numpy as np

from duomap.link import LdpcCodec

BLOCKS, SYMBOLS, ANTENNAS, SYMBOL_BITS = int(sys.argv[1]), 14, 4, 8
NOISE_VAR, INTERFERER, BACKOFF_DB = 10 ** (-30 / 10), 10 ** (20 / 10), 15
rng = np.random.default_rng(1)


def gaussian(*shape: int) -> np.ndarray:
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def run(line: str) -> None:
    subprocess.run(line, shell=True, check=True)


# Code blocks at rate 3/4, each interleaved as in TS 38.212 section 5.4.2.2.
coded_bits = 12 * SYMBOLS * 2 * SYMBOL_BITS
codec = LdpcCodec(coded_bits * 3 // 4, coded_bits)
messages = rng.integers(0, 2, (BLOCKS, codec.message_bits), np.uint8)
signs = 1.0 - 2 * codec.encode(messages).reshape(BLOCKS, SYMBOL_BITS, -1).swapaxes(1, 2)

# TS 38.211 sections 5.1.5 and 7.3.1.3: the layers take the symbols in turn, and then the subcarriers do.
axes = [
    signs[..., n] * (8 - signs[..., n + 2] * (4 - signs[..., n + 4] * (2 - signs[..., n + 6])))
    for n in (0, 1)
]
sent = ((axes[0] + 1j * axes[1]) / np.sqrt(170)).reshape(SYMBOLS, BLOCKS, 12, 2, 1)

# Each subcarrier has its own channel, and each resource block its own interferer.
h, direction = gaussian(BLOCKS, 12, ANTENNAS, 2), np.sqrt(INTERFERER) * gaussian(BLOCKS, 1, ANTENNAS, 1)
noise = gaussian(SYMBOLS, BLOCKS, 12, ANTENNAS, 1) + direction * gaussian(SYMBOLS, BLOCKS, 12, 1, 1)
y = h @ sent + np.sqrt(NOISE_VAR) * noise
covariance = NOISE_VAR * (np.eye(ANTENNAS) + direction @ direction.conj().mT)
np.savez(
    "slot.npz",
    y=y.reshape(-1, ANTENNAS),
    h=np.broadcast_to(h, (SYMBOLS, *h.shape)).reshape(-1, ANTENNAS, 2),
    noise_cov=np.broadcast_to(covariance, (*y.shape[:-1], ANTENNAS)).reshape(-1, ANTENNAS, ANTENNAS),
)

# The words of both tops, at one gain. The bench puts the second top's answers in the tones.
gain = 10 ** (-BACKOFF_DB / 20) / np.sqrt(np.mean(np.abs(y) ** 2))
run(f"duomap vectors --config carrier/rtl/config.toml --input slot.npz --qam 256 --gain {gain} --out words")
covariances = Path("words/factor/stimulus.hex").read_text().split()[: 12 * BLOCKS : 12]
Path("covariances.hex").write_text("\n".join(covariances) + "\n")
Path("tones.hex").write_text(Path("words/stimulus.hex").read_text())

bench = Path(__file__).with_name("slot_tb.v")
run(
    "verilator-cli -f carrier/bench/verilator.f -j 0 -Wno-WIDTH -Icarrier/include -Icarrier/factor/include "
    f"-GBLOCKS={BLOCKS} -GSYMBOLS={SYMBOLS} --top-module slot_tb carrier/rtl/*.v '{bench}' > build.log"
)
run("obj_dir/Vslot_tb && duomap compare llrs.hex --vectors words --out compared")

# An output word has a byte for each of 16 LLRs, in quarters, and then the flag.
words = np.array([list(bytes.fromhex(word)[::-1]) for word in Path("llrs.hex").read_text().split()], np.uint8)
llrs = words[:, :16].view(np.int8) / 4
decoded, _ = codec.decode(llrs.reshape(BLOCKS, -1, SYMBOL_BITS).swapaxes(1, 2).reshape(BLOCKS, -1))
right = int((decoded == messages).all(1).sum())
print(
    f"{right} of {BLOCKS} code blocks are right, and {words[:, 16].sum()} of {len(words)} tones are flagged."
)
sys.exit(right != BLOCKS)
