"""Damage to a lake's files."""

import struct


def flip_a_bit_of(number, path):
    """As a failing disk would. The number must be in the file's data."""
    content = bytearray(path.read_bytes())
    content[content.index(struct.pack("<d", number)[:6]) + 5] ^= 0x80
    path.write_bytes(content)
