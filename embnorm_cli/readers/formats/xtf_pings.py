"""Index the side-scan pings of an XTF file (Triton's eXtended Triton Format), and read them."""

import os
import struct
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from pyxtf import XTFChanInfo, XTFFileHeader, XTFPingChanHeader, XTFPingHeader

from embnorm_cli.errors import InputError
from embnorm_cli.readers.raster import damaged, unsupported
from embnorm_cli.support.arrays import Array, Floats

_MAGIC, _SONAR, _PORT, _STARBOARD, _DEGREES = b"\xce\xfa", 0, 1, 2, 3
_BLOCK, _PING_HEADER, _CHANNEL_HEADER, _CHANNEL_INFO, _PACKET_START = 1024, 256, 64, 128, 14
_IBM_FLOAT, _IEEE_FLOAT = 1, 5
# Where each side's samples lie, how many there are, and the slant ranges that they span.
_SIDE = [("offset", "i8"), ("count", "i4"), ("near", "f4"), ("far", "f4"), ("weight", "i2")]
_PING = np.dtype(
    [
        ("number", "u4"), ("time", "M8[ms]"), ("x", "f8"), ("y", "f8"), ("heading", "f4"),
        ("layback", "f4"), ("altitude", "f4"), ("knots", "f4"), ("sides", _SIDE, 2),
    ]
)  # fmt: skip
_SILENT_SIDE = (0, 0, 0.0, 0.0, 0)
_EPOCH = datetime(1970, 1, 1)


class Line(NamedTuple):
    """pings : a row of `_PING` each; infos : of the port and the starboard channel, or None."""

    pings: Array
    infos: list[Any]
    in_degrees: bool
    warnings: list[str]


def index_line(file: BinaryIO, frequency: int | None) -> Line:
    """The pings of one pair of channels. Only headers are read."""
    size, start = os.fstat(file.fileno()).st_size, file.read(_BLOCK)
    if len(start) < _BLOCK:
        raise damaged("its header is incomplete")
    header = XTFFileHeader.from_buffer_copy(start)
    # With over six channels, the header grows by whole blocks.
    count = header.NumberOfSonarChannels + header.NumberOfBathymetryChannels
    start += file.read(-(-max(count - 6, 0) * _CHANNEL_INFO // _BLOCK) * _BLOCK)
    infos = [
        XTFChanInfo.from_buffer_copy(start, 256 + i * _CHANNEL_INFO)
        for i in range(header.NumberOfSonarChannels)
    ]
    warnings: list[str] = []
    pair = _pair(infos, frequency, warnings)
    rows: list[tuple[Any, ...]] = []
    for place, length in _packets(file, len(start), size, warnings):
        ping = XTFPingHeader.from_buffer_copy(file.read(_PING_HEADER))
        for number, side in _channels(file, ping, place, length, infos):
            if number in pair:
                # Port and starboard may come in packets of their own.
                which, last = pair.index(number), rows[-1] if rows else None
                if last is None or last[0] != ping.PingNumber or last[-1][which][1]:
                    rows.append((*_navigation(ping), [_SILENT_SIDE, _SILENT_SIDE]))
                rows[-1][-1][which] = side
    if not rows:
        raise InputError("it holds no side-scan ping. Check that the sonar was recording.")
    chosen = [None if number is None else infos[number] for number in pair]
    return Line(np.array(rows, _PING), chosen, header.NavUnits == _DEGREES, warnings)


def read_samples(file: BinaryIO, side: Any, info: Any) -> Floats:
    """The strength of one side's echoes, in the order in which they are stored."""
    width = info.BytesPerSample
    if width not in (1, 2, 4):
        raise unsupported(f"samples of {width} bytes")
    file.seek(side["offset"])
    words = np.frombuffer(file.read(int(side["count"]) * width), f"<u{width}")
    if width == 4 and info.SampleFormat == _IEEE_FLOAT:
        values = np.nan_to_num(words.view("<f4"), posinf=0, neginf=0).astype(float)
    elif width == 4 and info.SampleFormat == _IBM_FLOAT:
        values = (words & 0xFFFFFF) * 16.0 ** ((words >> 24 & 0x7F).astype(int) - 70)
    else:
        values, signed = words.astype(float), words.view(f"<i{width}").astype(float)
        # Many writers never set UniPolar, so the samples must also swing about 0.
        swings = 0.3 < np.mean(signed < 0) < 0.7 and np.median(np.abs(signed)) < 256**width / 8
        values = signed if swings and not info.UniPolar else values
    return np.asarray(np.abs(values) * 2.0 ** -int(np.clip(side["weight"], -60, 60)))


def _pair(infos: list[Any], frequency: int | None, warnings: list[str]) -> list[int | None]:
    """The numbers of the nth port and the nth starboard channel."""
    sides = [
        [i for i, info in enumerate(infos) if info.TypeOfChannel == kind]
        for kind in (_PORT, _STARBOARD)
    ]
    count, wanted = max(map(len, sides)), frequency or 0
    if not count:
        raise InputError("it has no side-scan channel. Export the port and starboard channels.")
    if wanted >= count:
        raise InputError(
            f"there is no channel {wanted}: it has {count}, one for each frequency, counted "
            f"from 0. Use --channel {count - 1} or less."
        )
    if count > 1 and frequency is None:
        warnings.append(f"it has {count} frequencies, and the first was used. --channel picks one.")
    return [numbers[wanted] if wanted < len(numbers) else None for numbers in sides]


def _packets(
    file: BinaryIO, place: int, size: int, warnings: list[str]
) -> Iterator[tuple[int, int]]:
    """The place and length of each sonar packet, with the file at its start."""
    skipped = 0
    while place < size:
        file.seek(place)
        start = file.read(_PACKET_START).ljust(_PACKET_START, b"\xff")
        (length,) = struct.unpack_from("<I", start, 10)
        if start[:2] == _MAGIC and _PACKET_START <= length <= size - place:
            if start[2] == _SONAR and length >= _PING_HEADER:
                file.seek(place)
                yield place, length
            place += length
            continue
        following = _next_packet(file, place + 1, size)
        if following == size and start[:2] == _MAGIC:
            warnings.append("its last packet is cut short. The pings before it were used.")
        else:
            skipped += following - place
        place = following
    if skipped:
        warnings.append(f"{skipped:,} bytes of it are no packets, and were skipped.")


def _next_packet(file: BinaryIO, place: int, size: int) -> int:
    """The next magic number whose packet ends where another starts, or at the end."""
    while place < size:
        file.seek(place)
        block = file.read(1 << 16)
        if (at := block.find(_MAGIC)) < 0:
            place += max(len(block) - 1, 1)
            continue
        file.seek(place + at + 10)
        end = place + at + max(int.from_bytes(file.read(4), "little"), 1)
        file.seek(end)
        if end == size or file.read(2) == _MAGIC:
            return place + at
        place += at + 1
    return size


def _channels(
    file: BinaryIO, ping: Any, place: int, length: int, infos: list[Any]
) -> Iterator[tuple[int, tuple[Any, ...]]]:
    at, end, seen = place + _PING_HEADER, place + length, set()
    for order in range(ping.NumChansToFollow):
        if at + _CHANNEL_HEADER > end:
            return
        file.seek(at)
        channel = XTFPingChanHeader.from_buffer_copy(file.read(_CHANNEL_HEADER))
        # Some writers leave every channel's number at 0.
        number = order if channel.ChannelNumber in seen else channel.ChannelNumber
        if number >= len(infos):
            return
        seen.add(number)
        count = channel.NumSamples or infos[number].Reserved
        start, at = (
            at + _CHANNEL_HEADER,
            at + _CHANNEL_HEADER + count * infos[number].BytesPerSample,
        )
        # The field holds half the speed of sound, but some writers give all of it.
        speed = ping.SoundVelocity / (2 if ping.SoundVelocity > 1000 else 1) or 750
        far = channel.SlantRange or (channel.TimeDelay + channel.TimeDuration) * speed
        near = channel.TimeDelay * speed
        if count and at <= end:
            usable = 0 < far < 1e5
            near = near if usable and 0 < near < far else 0
            yield number, (start, count, near, far if usable else 0, channel.Weight)


def _navigation(ping: Any) -> tuple[Any, ...]:
    time = None
    with suppress(ValueError):
        parts = ping.Year, ping.Month, ping.Day, ping.Hour, ping.Minute, ping.Second
        time = int((datetime(*parts) - _EPOCH).total_seconds()) * 1000 + 10 * ping.HSeconds
    place = ping.SensorXcoordinate, ping.SensorYcoordinate
    place = place if any(place) else (ping.ShipXcoordinate, ping.ShipYcoordinate)
    motion = ping.SensorHeading, ping.Layback, ping.SensorPrimaryAltitude, ping.SensorSpeed
    return (ping.PingNumber, time, *place, *motion)
