"""Writing R's binary format, with the classes and attributes that rdata cannot write."""

import struct
from dataclasses import dataclass, field

import numpy as np


@dataclass
class R:
    """`value` is None for an S4 object."""

    value: object = None
    attributes: dict = field(default_factory=dict)


def ints(*values):
    return struct.pack(f">{len(values)}i", *values)


def text(value):
    return ints(0x8009, len(value.encode())) + value.encode()


def pairs(named):
    return b"".join(ints(1026, 1) + text(k) + item(v) for k, v in named.items()) + ints(254)


def item(given):
    """Bytes stand as they are, a dictionary is a named list and a tuple a plain one."""
    if isinstance(given, bytes):
        return given
    value, attributes = (given.value, given.attributes) if isinstance(given, R) else (given, {})
    if isinstance(value, dict):
        value, attributes = tuple(value.values()), {"names": list(value)} | attributes
    if value is None:
        kind, body = 25, b""
    elif isinstance(value, tuple):
        kind, body = 19, ints(len(value)) + b"".join(map(item, value))
    elif (array := np.atleast_1d(value)).dtype.kind == "U":
        kind, body = 16, ints(array.size) + b"".join(map(text, array))
    else:
        kind, body = 14, ints(array.size) + array.astype(">f8").tobytes(order="F")
        attributes = attributes | ({"dim": array.shape[:] + np.zeros(1)} if array.ndim > 1 else {})
    return ints(kind | 512 * bool(attributes)) + body + (pairs(attributes) if attributes else b"")


def rds(value):
    return b"X\n" + ints(3, 0x40300, 0x30500, 5) + b"UTF-8" + item(value)


def workspace(**objects):
    return b"RDX3\n" + rds(pairs(objects))
