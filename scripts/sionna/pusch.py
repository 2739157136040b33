"""Block error rates of the guide's PUSCH link: LMMSE, and duomap in floating point and bit-true."""

import sys
from collections import defaultdict
from typing import Any

import numpy as np
import torch
from sionna.phy import config, nr
from sionna.phy.channel import OFDMChannel, exp_corr_mat, tr38901
from sionna.phy.mimo import StreamManagement
from sionna.phy.ofdm import OFDMDetector
from sionna.phy.utils import complex_normal

from duomap.jobs.report import figure
from duomap.link.curves import TARGET_BLER, Curve, bler_interval, loss
from duomap.sionna import Detector
from scripts.pages import DOCS, publish

SNRS_DB = (18, 22, 26, 30, 34, 38)
SLOTS, BATCH = 400, 20
LMMSE, FLOATING, BIT_TRUE = "Sionna's LMMSE", "duomap, floating point", "duomap, bit-true nr256"


def measure() -> dict[str, Curve]:
    """Slot i has the same bits, channel and noise for every detector and at every SNR."""
    config.seed = 1
    pusch = nr.PUSCHConfig(num_antenna_ports=2, num_layers=2, n_size_bwp=2)
    pusch.tb.mcs_index = 24
    transmitter = nr.PUSCHTransmitter(pusch)
    grid, streams = transmitter.resource_grid, StreamManagement([[1]], 2)
    correlation = {"tx_corr_mat": exp_corr_mat(0.3, 2), "rx_corr_mat": exp_corr_mat(0.9, 2)}
    channel = OFDMChannel(tr38901.TDL("A", 30e-9, 3.5e9, num_tx_ant=2, num_rx_ant=2, **correlation), grid)
    detectors = {
        LMMSE: None,
        FLOATING: OFDMDetector(Detector(64), "bit", grid, streams),
        BIT_TRUE: OFDMDetector(Detector(64, "nr256"), "bit", grid, streams),
    }
    receivers = {name: nr.PUSCHReceiver(transmitter, mimo_detector=each) for name, each in detectors.items()}
    errors: dict[Any, list[Any]] = defaultdict(list)
    for done in range(0, SLOTS, BATCH):
        print(f"{done} of {SLOTS} slots", file=sys.stderr, flush=True)
        x, sent = transmitter(BATCH)
        faded = channel(x)
        noise = complex_normal(faded.shape)
        for snr in SNRS_DB:
            power = 10 ** (-snr / 10)
            for name, receiver in receivers.items():
                decoded = receiver(faded + noise * power**0.5, power)
                errors[name, snr] += (decoded != sent).sum((1, 2)).tolist()
    return {name: {snr: np.array(errors[name, snr]) for snr in SNRS_DB} for name in receivers}


def plot(curves: dict[str, Curve]) -> None:
    whole, (panel,) = figure(size=(6.0, 3.9))
    for name, colour in ((LMMSE, "tab:orange"), (FLOATING, "tab:blue"), (BIT_TRUE, "black")):
        snrs = [snr for snr, errors in curves[name].items() if errors.any()]
        rate, low, high = zip(*(bler_interval(curves[name][snr]) for snr in snrs), strict=True)
        if name == BIT_TRUE:
            panel.plot(snrs, rate, "o", color=colour, fillstyle="none", label=name)
        else:
            panel.plot(snrs, rate, ".-", color=colour, label=name)
            panel.fill_between(snrs, low, high, color=colour, alpha=0.15, linewidth=0)
    panel.axhline(TARGET_BLER, color="grey", linewidth=0.7, linestyle=":")
    panel.set(yscale="log", xlabel="SNR per layer and antenna, dB", ylabel="block error rate", xticks=SNRS_DB)
    panel.set_title("2 x 2 PUSCH, 64-QAM, rate 3/4, TDL-A, medium correlation", fontsize="medium")
    panel.legend(frameon=False, title=f"{SLOTS} slots; bands are 95% intervals", alignment="left")
    whole.savefig(DOCS / "images" / "sionna.png", dpi=120, metadata={"Software": None})


def summary(curves: dict[str, Curve]) -> str:
    linear, fixed = (loss(curves[name], curves[FLOATING]) for name in (LMMSE, BIT_TRUE))
    if linear is None or fixed is None:
        sys.exit("a curve does not cross 10% BLER within SNRS_DB")
    return (
        f"At 10% BLER, LMMSE needs {linear.db:.1f}±{linear.uncertainty:.1f} dB more than floating point, "
        f"and `nr256` {fixed.db:z.2f}±{fixed.uncertainty:.2f} dB."
    )


def main() -> None:
    torch.set_num_threads(1)
    curves = measure()
    plot(curves)
    publish("guides/sionna.md", {"pusch": summary(curves)})


if __name__ == "__main__":
    main()
