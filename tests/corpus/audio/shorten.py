"""A minimal encoder of shorten (version 2, mono, first differences), since no library writes it."""

import numpy as np


def _rice(value, low_bits):
    return "0" * (value >> low_bits) + "1" + format(value, "032b")[32 - low_bits :]


def _long(value):
    return _rice(value.bit_length(), 2) + _rice(value, value.bit_length())


def shorten_sphere(samples, rate):
    """SPHERE bytes for 16-bit samples, whose number must be a multiple of 256."""
    bits = "".join(map(_long, [5, 1, 256, 0, 0, 0]))  # little-endian 16-bit, channels, block, LPC order, means, skip
    fields = f"sample_count -i {len(samples)}\nsample_n_bytes -i 2\nchannel_count -i 1\nsample_rate -i {rate}\n"
    coding = "sample_byte_format -s2 01\nsample_coding -s26 pcm,embedded-shorten-v2.00\nend_head\n"
    header = f"NIST_1A\n   1024\n{fields}{coding}".ljust(1024).encode()
    for block in np.diff(samples.astype(int), prepend=0).reshape(-1, 256).tolist():
        bits += _rice(1, 2) + _rice(11, 3) + "".join(_rice(2 * d if d >= 0 else -2 * d - 1, 12) for d in block)
    bits += _rice(4, 2)
    bits += "0" * (-len(bits) % 32)
    return header + b"ajkg\x02" + int(bits, 2).to_bytes(len(bits) // 8)
