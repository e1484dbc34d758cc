"""The few messages of the ONNX format that the graph needs, as bytes.

The numbers are those of the fields in onnx.proto. The `onnx` package would write the same, but
importing it takes longer than the network takes for an image.
"""

import struct
from collections.abc import Mapping, Sequence

from embnorm_cli.support.arrays import Array

_TYPES = {"float32": 1, "int8": 3, "int64": 7}
_FLOAT, _INTEGER, _EXTERNAL = 1, 2, 1
_IR_VERSION, _OPERATOR_SETS = 9, {"": 20, "com.microsoft": 1}


def node(
    kind: str, inputs: Sequence[str], output: str, domain: str, attributes: Mapping[str, float]
) -> bytes:
    """One operation."""
    values = [
        _field(1, name)
        + (_field(2, value) if isinstance(value, float) else _field(3, value))
        + _field(20, _FLOAT if isinstance(value, float) else _INTEGER)
        for name, value in attributes.items()
    ]
    joined = _field(1, *inputs) + _field(2, output) + _field(4, kind)
    return joined + _field(5, *values) + _field(7, domain)


def variable(name: str, shape: Sequence[int | str]) -> bytes:
    """An input or an output, in float32. A length that is a text may differ from run to run."""
    lengths = [_field(2 if isinstance(length, str) else 1, length) for length in shape]
    tensor = _field(1, _FLOAT) + _field(2, _field(1, *lengths))
    return _field(1, name) + _field(2, _field(1, tensor))


def constant(name: str, array: Array) -> bytes:
    """The values of a large array are handed to the session apart, so they are not copied twice."""
    head = _field(1, *array.shape) + _field(2, _TYPES[array.dtype.name]) + _field(8, name)
    if is_inline(array):
        return head + _field(9, array.tobytes())
    return head + _field(13, _field(1, "location") + _field(2, "memory")) + _field(14, _EXTERNAL)


def is_inline(array: Array) -> bool:
    """Whether the values stand in the graph. The session reads indices before all else."""
    return array.dtype.name == "int64"


def model(
    nodes: Sequence[bytes], constants: Sequence[bytes], first: bytes, outputs: Sequence[bytes]
) -> bytes:
    """The whole file, for a graph with the one input `first`."""
    graph = _field(1, *nodes) + _field(2, "network") + _field(5, *constants)
    graph += _field(11, first) + _field(12, *outputs)
    sets = [_field(1, domain) + _field(2, version) for domain, version in _OPERATOR_SETS.items()]
    return _field(1, _IR_VERSION) + _field(7, graph) + _field(8, *sets)


def _field(number: int, *values: float | str | bytes) -> bytes:
    """In the encoding of Protocol Buffers, where a key's lowest three bits say what follows."""
    parts = []
    for value in values:
        if isinstance(value, int):
            parts += [_varint(number << 3), _varint(value)]
        elif isinstance(value, float):
            parts += [_varint(number << 3 | 5), struct.pack("<f", value)]
        else:
            data = value.encode() if isinstance(value, str) else value
            parts += [_varint(number << 3 | 2), _varint(len(data)), data]
    return b"".join(parts)


def _varint(value: int) -> bytes:
    """Seven bits a byte, lowest first. The eighth says that more follow."""
    return bytes([value]) if value < 128 else bytes([value & 127 | 128]) + _varint(value >> 7)
