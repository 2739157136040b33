"""Coded error rates of the detector inside a decoder's loop."""

from duomap.link.codec import Codec
from duomap.link.ldpc import LdpcCodec
from duomap.link.loop import Link
from duomap.link.plan import Stopping
from duomap.link.rounds import measure
from duomap.link.turbo import TurboCodec

__all__ = ["Codec", "LdpcCodec", "Link", "Stopping", "TurboCodec", "measure"]
