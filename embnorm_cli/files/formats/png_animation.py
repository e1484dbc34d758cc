"""The frames of a 16-bit animated PNG, each laid over those before it."""

import struct
import zlib
from collections.abc import Iterator, Sequence

import imagecodecs
import numpy as np

from embnorm_cli.files.raster import damaged, require_size
from embnorm_cli.support.arrays import Array

SIGNATURE = b"\x89PNG\r\n\x1a\n"
_CLEAR, _RESTORE, _OVER = 1, 2, 1
_OPAQUE = 65535


class Animation:
    """The frames of one file. A default image without a frame control chunk is not among them."""

    def __init__(self, chunks: Sequence[tuple[bytes, memoryview]], limit: float) -> None:
        self._header, self._limit = bytes(chunks[0][1]), limit
        self._frames: list[tuple[memoryview, list[memoryview]]] = []
        for name, body in chunks:
            if name == b"fcTL":
                self._frames.append((body, []))
            elif name in (b"IDAT", b"fdAT") and self._frames:
                self._frames[-1][1].append(body if name == b"IDAT" else body[4:])
        if len(self._frames) != int.from_bytes(dict(chunks)[b"acTL"][:4]):
            raise damaged("it has fewer frames than it declares")
        self._playing, self._next = self._play(), 0

    def __len__(self) -> int:
        return len(self._frames)

    def frame(self, time: int) -> Array:
        """Quick if frames are asked for in order."""
        if time < self._next:
            self._playing, self._next = self._play(), 0
        for _ in range(self._next, time):
            next(self._playing)
        self._next = time + 1
        return next(self._playing)

    def _play(self) -> Iterator[Array]:
        canvas = None
        for control, data in self._frames:
            width, height, left, top, _, _, dispose, blend = struct.unpack(">4x4I2H2B", control)
            require_size(height, width, 1, self._limit)
            piece = self._decode(width, height, b"".join(data))
            if canvas is None:
                columns, rows = struct.unpack_from(">II", self._header)
                canvas = np.zeros((rows, columns, piece.shape[2]), np.uint16)
            area = canvas[top : top + height, left : left + width]
            before = area.copy()
            area[:] = _over(piece, before) if blend == _OVER and piece.shape[2] in (2, 4) else piece
            yield canvas.copy()
            if dispose in (_CLEAR, _RESTORE):
                area[:] = before if dispose == _RESTORE else 0

    def _decode(self, width: int, height: int, data: bytes) -> Array:
        header = b"IHDR" + struct.pack(">II", width, height) + self._header[8:]
        chunks = (
            struct.pack(">I", len(body) - 4) + body + struct.pack(">I", zlib.crc32(body))
            for body in (header, b"IDAT" + data, b"IEND")
        )
        return np.atleast_3d(imagecodecs.png_decode(SIGNATURE + b"".join(chunks)))


def _over(top: Array, below: Array) -> Array:
    ours = top[..., -1:] / _OPAQUE
    theirs = below[..., -1:] / _OPAQUE * (1 - ours)
    colour = (top[..., :-1] * ours + below[..., :-1] * theirs) / np.maximum(ours + theirs, 1e-9)
    return np.rint(np.dstack([colour, (ours + theirs) * _OPAQUE]))
