"""Read PNG at its full depth. Pillow would cut 16-bit colour to 8 bits."""

import struct
import zlib
from collections.abc import Callable, Iterator
from functools import cache
from itertools import islice
from pathlib import Path

import imagecodecs
import numpy as np

from embnorm_cli.files.raster import Opening, Plane, Raster, exif_orientation, picture, require_size
from embnorm_cli.files.signatures import damaged
from embnorm_cli.files.writers import PNG_SIGNATURE, png_chunk
from embnorm_cli.scene import Placement
from embnorm_cli.support.arrays import Array

_PALETTE, _LARGEST_PROFILE = 3, 10_000_000
_CLEAR, _RESTORE, _OVER = 1, 2, 1
_OPAQUE = 65535
# The gamma of each curve that cICP can name. None is sRGB's, or video's, which is nearly the same.
_GAMMAS = {1: None, 4: 2.2, 5: 2.8, 6: None, 8: 1.0, 13: None, 14: None, 15: None}


def open_file(path: Path, opening: Opening) -> Raster:
    """Read `path`. An animated PNG is a stack of frames."""
    data = path.read_bytes()
    width, height = struct.unpack(">II", data[16:24])
    require_size(height, width, 1, opening.limit)
    chunks, (depth, colours) = dict(_chunks(data)), data[24:26]
    declared = int.from_bytes(chunks.get(b"acTL", b"")[:4])
    if (declared > 1 and depth < 16) or (opening.indices and colours == _PALETTE):
        from embnorm_cli.files.formats import pillow

        return pillow.open_file(path, opening)
    placement = Placement()
    if len(physical := chunks.get(b"pHYs", b"")) == 9 and physical[8] == 1:
        across, down = struct.unpack(">II", physical[:8])
        placement = Placement(resolution=(across / 100, down / 100), resolution_unit=3)
    orientation = exif_orientation(bytes(chunks.get(b"eXIf", b"")))
    if declared > 1:
        return Raster(_animation(data, declared, opening), declared, 1, placement, orientation)
    read = cache(lambda time, depth: picture(imagecodecs.png_decode(data)))
    icc = _profile(chunks.get(b"iCCP"))
    return Raster(read, 1, 1, placement, orientation, icc=icc, declared=_declared(chunks))


def _profile(chunk: memoryview | None) -> bytes | None:
    """The chunk holds a name, one byte and the packed profile. A broken one comes as it is."""
    if chunk is None:
        return None
    packed = bytes(chunk).partition(b"\0")[2][1:]
    try:
        return zlib.decompressobj().decompress(packed, _LARGEST_PROFILE)
    except zlib.error:
        return packed


def _declared(chunks: dict[bytes, memoryview]) -> bytes | None:
    """The profile that chunks other than iCCP describe. It is empty if it cannot be made.

    The first of these counts: cICP, iCCP, sRGB, and cHRM with gAMA.
    """
    if not chunks.keys() & {b"cICP", b"cHRM", b"gAMA"}:
        return None
    from embnorm_cli.files.colour import PRIMARIES, rgb_profile

    if len(codes := chunks.get(b"cICP", b"")) == 4:
        primaries, curve, _, full_range = codes
        if primaries in PRIMARIES and curve in _GAMMAS and full_range:
            return rgb_profile(PRIMARIES[primaries], _GAMMAS[curve])
        return None if b"iCCP" in chunks else b""
    if b"iCCP" in chunks or b"sRGB" in chunks:
        return None
    points, gamma = PRIMARIES[1], None
    if len(stated := chunks.get(b"cHRM", b"")) == 32:
        points = tuple(value / 1e5 for value in struct.unpack(">8I", stated))
    # Many programs write a gamma of 1/2.2 for sRGB, and viewers take it so.
    if (power := int.from_bytes(chunks.get(b"gAMA", b"")) / 1e5) and abs(2.2 * power - 1) > 0.02:
        gamma = 1 / power
    is_srgb = gamma is None and np.allclose(points, PRIMARIES[1], atol=0.001)
    return None if is_srgb else rgb_profile(points, gamma)


def _chunks(data: bytes) -> Iterator[tuple[bytes, memoryview]]:
    position = len(PNG_SIGNATURE)
    while position + 12 <= len(data):
        length, name = struct.unpack_from(">I4s", data, position)
        if name == b"IEND":
            return
        yield name, memoryview(data)[position + 8 : position + 8 + length]
        position += length + 12
    raise damaged("it ends before its last chunk")


def _animation(data: bytes, declared: int, opening: Opening) -> Callable[[int, int], Plane]:
    """Lay each 16-bit frame over those before it. imagecodecs blends and restores them wrongly."""
    # Each frame's control chunk and packed pixels. A default image has no such chunk.
    frames: list[tuple[memoryview, list[memoryview]]] = []
    for name, body in _chunks(data):
        if name == b"fcTL":
            frames.append((body, []))
        elif name in (b"IDAT", b"fdAT") and frames:
            frames[-1][1].append(body if name == b"IDAT" else body[4:])
    if len(frames) != declared:
        raise damaged("it has fewer frames than it declares")

    def play() -> Iterator[Array]:
        canvas = None
        for control, pieces in frames:
            width, height, left, top, _, _, dispose, blend = struct.unpack(">4x4I2H2B", control)
            require_size(height, width, 1, opening.limit)
            head = PNG_SIGNATURE + png_chunk(b"IHDR", bytes(control[4:12]) + data[24:29])
            still = head + png_chunk(b"IDAT", b"".join(pieces)) + png_chunk(b"IEND", b"")
            piece = np.atleast_3d(imagecodecs.png_decode(still))
            if canvas is None:
                columns, rows = struct.unpack(">II", data[16:24])
                canvas = np.zeros((rows, columns, piece.shape[2]), np.uint16)
            area = canvas[top : top + height, left : left + width]
            before = area.copy()
            area[:] = _over(piece, before) if blend == _OVER and piece.shape[2] in (2, 4) else piece
            yield canvas.copy()
            if dispose in (_CLEAR, _RESTORE):
                area[:] = before if dispose == _RESTORE else 0

    playing, upcoming = play(), 0

    def read(time: int, depth: int) -> Plane:
        """Quick if frames are asked for in order."""
        nonlocal playing, upcoming
        if time < upcoming:
            playing, upcoming = play(), 0
        skipped, upcoming = time - upcoming, time + 1
        return picture(next(islice(playing, skipped, None)))

    return read


def _over(top: Array, below: Array) -> Array:
    ours = top[..., -1:] / _OPAQUE
    theirs = below[..., -1:] / _OPAQUE * (1 - ours)
    colour = (top[..., :-1] * ours + below[..., :-1] * theirs) / np.maximum(ours + theirs, 1e-9)
    return np.rint(np.dstack([colour, (ours + theirs) * _OPAQUE]))
