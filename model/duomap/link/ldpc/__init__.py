"""The NR LDPC code and its rate matching: 3GPP TS 38.212 sections 5.2.2, 5.3.2 and 5.4.2.1."""

from duomap.link.ldpc.codec import LdpcCodec

__all__ = ["LdpcCodec"]
