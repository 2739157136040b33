"""Sionna's half of sionna_check.py, run in Sionna's own venv: JOB REQUEST.npz ANSWER.npz."""

import sys
from collections.abc import Callable, Mapping

import numpy as np
import torch
from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder
from sionna.phy.fec.turbo import TurboDecoder, TurboEncoder

Arrays = Mapping[str, np.ndarray]
# Belief propagation holds several arrays with a number for every edge of every block in a call.
BITS_AT_ONCE = 60_000


def run(block: Callable[[torch.Tensor], torch.Tensor], values: np.ndarray) -> np.ndarray:
    return block(torch.from_numpy(values).float()).numpy()


def turbo(request: Arrays) -> Arrays:
    def encoder() -> TurboEncoder:
        return TurboEncoder(constraint_length=4, rate=1 / 3, terminate=True, interleaver_type="3GPP")

    answer = {name: run(encoder(), request[name]) for name in request if name.startswith("message")}
    for algorithm in ("maxlog", "map"):
        decoder = TurboDecoder(encoder(), num_iter=int(request["iterations"]), algorithm=algorithm)
        answer[algorithm] = run(decoder, request["llr"])
    early = TurboDecoder(encoder(), num_iter=2, algorithm="maxlog", hard_out=False)
    return answer | {"early": run(early, request["llr"][:32])}


def ldpc_encode(request: Arrays) -> Arrays:
    """Each array of messages is named K_E, for its code."""
    return {name: run(LDPC5GEncoder(*map(int, name.split("_"))), bits) for name, bits in request.items()}


def ldpc_decode(request: Arrays) -> Arrays:
    llr = request["llr"]
    encoder = LDPC5GEncoder(int(request["size"]), llr.shape[1])
    decoder = LDPC5GDecoder(encoder, num_iter=int(request["iterations"]))
    parts = np.array_split(llr, 1 + llr.size // BITS_AT_ONCE)
    return {"decided": np.concatenate([run(decoder, part) for part in parts])}


def main(job: str, request_path: str, answer_path: str) -> None:
    torch.set_num_threads(1)
    jobs = {function.__name__: function for function in (turbo, ldpc_encode, ldpc_decode)}
    np.savez(answer_path, allow_pickle=False, **jobs[job](np.load(request_path)))


if __name__ == "__main__":
    main(*sys.argv[1:])
