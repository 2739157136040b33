"""Tones with the priors of real decoder iterations, for golden vectors."""

from collections.abc import Iterator
from itertools import count as forever
from itertools import islice

import numpy as np

from duomap.channels.models import Channel, seeded
from duomap.config import Config
from duomap.inputs import Tones
from duomap.link.codec import TURBO, CodecSource
from duomap.link.loop import Batch, Link
from duomap.link.rounds import decoding_snrs

_BLOCKS = 16
# dB around the waterfall's middle: from blocks that never decode to blocks whose priors saturate.
_SPAN = (-2.0, 4.0)


def decoder_tones(
    config: Config,
    count: int,
    seed: int = 0,
    orders: tuple[int, int] | None = None,
    channel: Channel | None = None,
    codec: CodecSource = TURBO,
) -> Iterator[Tones]:
    """`count` tones in all, in chunks, as the bit-true detector gets them in iterations 2 and 3 of the link.

    Their priors are the decoder's extrinsics, not yet quantised. Each chunk is shuffled across blocks
    and SNRs, so that even a short set has weak, wrong and saturated priors.
    """
    highest = config.max_qam, config.max_qam
    link = Link(config, channel or Channel(config.antennas), orders or highest, seed=seed, codec=codec)
    middle = float(np.median(decoding_snrs(link, "fixed", _BLOCKS)))
    snrs = min(middle, config.max_snr_db) + np.linspace(*_SPAN, link.held_at_once(_BLOCKS))
    rng = seeded(seed, "link", "record")
    for number in forever():
        batch = Batch(link, number, len(snrs))
        turns = batch.iterate(batch.receive(snrs), "fixed", stop=False)
        for later, turn in enumerate(islice(turns, 1, None)):
            # Iteration 2 gives half of what is still wanted, and iteration 3 the rest.
            picks = rng.permutation(len(turn.tones))[: count if later else count // 2]
            if len(picks):
                yield turn.tones[picks]
            count -= len(picks)
        if count <= 0:
            return
