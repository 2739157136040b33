"""Checks both codes' encoders, and their decoders' AWGN error rates, against Sionna's: SIONNA_PYTHON."""

import math
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

import numpy as np

from duomap.link import Codec, LdpcCodec, TurboCodec, curves
from duomap.link.ldpc.graph import LIFTING_SETS, Graph
from duomap.link.turbo import QPP
from duomap_rtl.tables import markdown
from scripts.pages import publish

TURBO_SIZE, TURBO_BLOCKS, TURBO_EB_N0_DB = 512, 600, (0.5, 0.75, 1.0, 1.25)
# Rounding grows with each iteration on a block that is slow to settle, and tips a few by the last one.
MAX_EARLY_GAP, MAX_DIFFERING = 1e-2, 0.01
# The usual price of scaled max-log against exact MAP is 0.1 to 0.2 dB.
MAX_TURBO_LOSS_DB = 0.2
MAX_LDPC_LOSS_DB = 0.15
SIONNA_ITERATIONS = 20  # its default
# The link's default block. The LDPC decoder's work grows as the rate falls, and the turbo decoder's does not.
TIMED_SIZE = 1024


class LdpcCase(NamedTuple):
    size: int  # one that the turbo code has too
    rate: str
    blocks: int
    eb_n0_db: tuple[float, ...]
    sionna_iterations: int = SIONNA_ITERATIONS


LDPC_CASES = (
    LdpcCase(128, "1/5", 1000, (0.6, 1.3)),
    LdpcCase(128, "9/10", 3000, (5.6, 6.3)),
    LdpcCase(1024, "1/2", 600, (1.1, 1.4)),
    LdpcCase(1024, "1/2", 600, (0.9, 1.25), sionna_iterations=50),
    LdpcCase(1024, "3/4", 800, (2.4, 2.7)),
    LdpcCase(2048, "1/5", 150, (0.0, 0.1, 0.2, 0.3)),
    LdpcCase(4096, "1/3", 100, (0.3, 0.4, 0.5, 0.6)),
    LdpcCase(6144, "9/10", 300, (3.8, 3.9, 4.0)),
)


class PlainMaxLog(TurboCodec):
    inner_scale = 1.0


@dataclass
class Findings:
    rows: list[list[object]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    misses: list[str] = field(default_factory=list)

    def require(self, met: bool, target: str) -> None:
        print(f"{'met' if met else 'MISSED'}: {target}", flush=True)
        if not met:
            self.misses.append(target)


def ask_sionna(python: str, job: str, **request: np.ndarray | int) -> dict[str, np.ndarray]:
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, name) for name in ("request.npz", "answer.npz")]
        np.savez(paths[0], allow_pickle=False, **request)
        subprocess.run([python, Path(__file__).with_name("sionna_peer.py"), job, *paths], check=True)
        return dict(np.load(paths[1]))


def receive(rng: np.random.Generator, coded: np.ndarray, size: int, eb_n0_db: Sequence[float]) -> np.ndarray:
    """The LLRs of BPSK in white noise: all blocks at each Eb/N0 in turn, with the same noise."""
    signs, noise = 2.0 * coded - 1, rng.standard_normal(coded.shape)
    variances = [coded[0].size / size / 2 / 10 ** (db / 10) for db in eb_n0_db]
    return np.concatenate([2 * (signs + noise * v**0.5) / v for v in variances]).astype(np.float32)


def curve(decided: np.ndarray, sent: np.ndarray, eb_n0_db: Sequence[float]) -> curves.Curve:
    return dict(zip(eb_n0_db, (decided.reshape(-1, *sent.shape) != sent).sum(2), strict=True))


def time_ratio(codec: Codec, other: Codec, llr: np.ndarray) -> float:
    """The ratio of the decoders' least CPU times, as they take turns."""

    def seconds(timed: Codec) -> float:
        start = time.process_time()
        timed.decode(llr)
        return time.process_time() - start

    own, others = np.min([(seconds(codec), seconds(other)) for _ in range(9)], axis=0)
    return own / others


def check_turbo(python: str, findings: Findings) -> None:
    rng, size, length = np.random.default_rng(0), TURBO_SIZE, 3 * TURBO_SIZE + 12
    messages = {f"message{k}": rng.integers(0, 2, (8, k), np.uint8) for k in QPP}
    sent = rng.integers(0, 2, (TURBO_BLOCKS, size), np.uint8)
    llr = receive(rng, TurboCodec(size, length).encode_streams(sent), size, TURBO_EB_N0_DB)
    answer = ask_sionna(
        python, "turbo", **messages, llr=llr.reshape(-1, length), iterations=TurboCodec.iterations
    )

    wrong_bits = 0
    for name, message in messages.items():
        coded = TurboCodec(message.shape[1], 1).encode_streams(message).reshape(len(message), -1)
        wrong_bits += int((coded != answer[name]).sum())
    findings.require(wrong_bits == 0, "the turbo encoders agree")

    def posterior(codec: TurboCodec, received: np.ndarray) -> np.ndarray:
        return (received + codec.decode_streams(received))[:, :size, 0]

    early = PlainMaxLog(size, length)
    early.iterations = 2
    gap = np.abs(posterior(early, llr[: len(answer["early"])]) - answer["early"]).max()
    findings.require(
        gap <= MAX_EARLY_GAP, f"unscaled turbo LLRs within {MAX_EARLY_GAP} of max-log: {gap:.1g}"
    )

    unscaled, maxlog, ours, exact = (
        curve(decided, sent, TURBO_EB_N0_DB)
        for decided in (
            posterior(PlainMaxLog(size, length), llr) > 0,
            answer["maxlog"],
            posterior(TurboCodec(size, length), llr) > 0,
            answer["map"],
        )
    )
    differing = np.mean([(unscaled[db] > 0) != (maxlog[db] > 0) for db in TURBO_EB_N0_DB])
    findings.require(differing <= MAX_DIFFERING, f"at most {MAX_DIFFERING:.0%} of blocks end otherwise")
    loss = curves.loss(ours, exact)
    close = loss is not None and abs(loss.db) <= MAX_TURBO_LOSS_DB
    findings.require(close, f"turbo within {MAX_TURBO_LOSS_DB} dB of MAP: {loss}")
    findings.rows.append([f"Turbo, {size}, 1/3", f"MAP, {TurboCodec.iterations}", loss, 1])
    findings.notes += [
        f"The turbo encoders differ in {wrong_bits} bits over {len(QPP)} sizes.",
        f"Unscaled, the turbo decoder and Sionna's max-log end differently on {differing:.1%} of blocks.",
    ]


def check_ldpc_encoder(python: str, findings: Findings) -> None:
    """A block with fillers for every graph and lifting that a block can have."""
    rng, codecs = np.random.default_rng(0), dict[Graph, LdpcCodec]()
    for columns, rate in ((6, "1/5"), (8, "1/5"), (10, "1/5"), (22, "3/4"), (22, "1/3")):
        for lifting in LIFTING_SETS:
            size = max(columns * lifting - 1, 12)  # Sionna has no shorter block
            codec = LdpcCodec(size, math.floor(size / Fraction(rate)))
            if codec.graph not in codecs or codec.coded_bits > codecs[codec.graph].coded_bits:
                codecs[codec.graph] = codec
    named = {f"{codec.message_bits}_{codec.coded_bits}": codec for codec in codecs.values()}
    messages = {name: rng.integers(0, 2, (4, codec.message_bits), np.uint8) for name, codec in named.items()}
    answer = ask_sionna(python, "ldpc_encode", **messages)
    wrong_bits = sum(
        int((codec.encode(messages[name]) != answer[name]).sum()) for name, codec in named.items()
    )
    findings.require(wrong_bits == 0, "the LDPC encoders agree")
    findings.notes.insert(
        0, f"The LDPC encoders differ in {wrong_bits} bits over {len(codecs)} lifted graphs."
    )


def check_ldpc_decoder(python: str, case: LdpcCase, findings: Findings) -> None:
    rng, length = np.random.default_rng(0), math.ceil(case.size / Fraction(case.rate))
    codec, sent = LdpcCodec(case.size, length), rng.integers(0, 2, (case.blocks, case.size), np.uint8)
    llr = receive(rng, codec.encode(sent), case.size, case.eb_n0_db)
    answer = ask_sionna(python, "ldpc_decode", size=case.size, llr=llr, iterations=case.sionna_iterations)
    ours, theirs = (curve(bits, sent, case.eb_n0_db) for bits in (codec.decode(llr)[0], answer["decided"]))
    loss = curves.loss(ours, theirs)
    ratio = time_ratio(codec, TurboCodec(case.size, length), llr[:96])

    name = f"Graph {codec.graph.number}, {case.size}, {case.rate}"
    findings.rows.append([name, f"BP, {case.sionna_iterations}", loss, f"{ratio:.1f}"])
    findings.require(loss is not None, f"{name}: both curves cross 10% BLER")
    # A row with more iterations shows what our limit on them costs, and has no target.
    if loss is not None and case.sionna_iterations == SIONNA_ITERATIONS:
        close = loss.db <= 0 and loss.db + loss.uncertainty <= MAX_LDPC_LOSS_DB
        findings.require(
            close, f"{name}: no worse than Sionna, and surely within {MAX_LDPC_LOSS_DB} dB: {loss}"
        )
    if case.size == TIMED_SIZE:
        findings.require(ratio <= 1, f"{name}: no slower than the turbo decoder: {ratio:.2f}")


def main(python: str) -> int:
    findings = Findings()
    check_turbo(python, findings)
    check_ldpc_encoder(python, findings)
    for case in LDPC_CASES:
        check_ldpc_decoder(python, case, findings)
    header = ["Code, bits, rate", "Sionna's decoder, iterations", "Behind Sionna, dB", "CPU time / turbo's"]
    publish("codes.md", {"peer": f"{markdown(header, findings.rows)}\n\n{' '.join(findings.notes)}"})
    return 1 if findings.misses else 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
