"""Walk the packets of an XTF file, even where a size is wrong, and read their navigation."""

import os
import re
from collections import Counter
from collections.abc import Iterator
from datetime import datetime
from typing import Any, BinaryIO, NamedTuple

import pyxtf

from embnorm_cli.files.signatures import damaged

_BLOCK, _FIRST_INFO, _CHANNEL_INFO, _SONAR, _PING_HEADER = 1024, 256, 128, 0, 256
_MAGIC, _PACKET_START, _CHANNEL_HEADER, _PADDING, _MOST_CHANNELS = b"\xce\xfa", 14, 64, 64, 256
# Attitude, navigation and gyro packets, which have 64 bytes.
_SMALL = (3, 42, 84, 107)
# A ping's start: 1 to 16 channels, reserved zeros, any length and year, a month, day and hour.
_PING_START = re.compile(rb"(?s)\xce\xfa\0.[\1-\x10]\0{5}.{6}[\0-\x0c][\0-\x1f][\0-\x17]")
_PADS_CHANNELS = re.compile(rb"3\.?(0[3-9]|1[0-2])")
# By packet type: its structure, and how many of its parts of a second make a millisecond.
_FIXES = {42: (pyxtf.XTFHeaderNavigation, 1000), 107: (pyxtf.XTFPosRawNavigation, 10)}
_FIX_PACKET, _FIX_FIELDS = 64, 49
_EPOCH = datetime(1970, 1, 1)
_DAMAGE = {
    "cut": "its last packet is cut short. The pings before it were used.",
    "skipped": "{:,} bytes of it are not XTF packets, and were skipped.",
    "lengths": "a wrong length was corrected in {:,} of its packets.",
    "counts": "a wrong sample count was corrected in {:,} of its pings.",
}


class Channel(NamedTuple):
    """One channel of a ping: its header, and the bytes from `start` to `end` of its samples."""

    header: Any
    start: int
    samples: int
    end: int


class Ping(NamedTuple):
    """Its header, and the channels that could be read."""

    header: Any
    channels: list[Channel]


class Packets:
    """What an XTF file holds. Only headers are read.

    infos : every description of a channel that the file's `header` has room for.
    fixes : of each navigation packet: how many pings are before it, its kind, time and position.
    unread : the numbers of the pings that have no channel left; None where that is lost too.
    damage : in words, what was skipped or corrected.
    """

    def __init__(self, file: BinaryIO) -> None:
        self._file, self._size = file, os.fstat(file.fileno()).st_size
        self.header, self.infos, place = _header(file)
        self._described = [info for info in self.infos if info.BytesPerSample] or self.infos
        # These versions of Isis pad each channel. Any other writer may state such a version too.
        padded = _PADS_CHANNELS.fullmatch(self.header.RecordingProgramVersion.strip())
        self._paddings = (_PADDING, 1) if padded else (1, _PADDING)
        # The last sound sample count of each channel number and slant range.
        self._usual: dict[tuple[int, float], int] = {}
        # Packets with bytes to spare can be the rule, so each kind is searched for a count once.
        self._searched: set[tuple[int, ...]] = set()
        self._faults = faults = Counter[str]()
        self.pings: list[Ping] = []
        self.fixes: list[tuple[Any, ...]] = []
        self.unread: list[int | None] = []
        while place < self._size:
            head = self._read(place, _PING_HEADER)
            if head[:2] != _MAGIC:
                following = self._next_packet(place + 1)
                faults["skipped"] += following - place
            elif len(head) < _PACKET_START:
                faults["cut"], following = 1, self._size
            elif head[2] == _SONAR:
                channels, following = self._ping(place, head)
                self._keep(head[: following - place], channels)
            else:
                following = self._after(place, head)
                if head[2] in _FIXES and following - place >= _FIX_FIELDS:
                    self.fixes.append((len(self.pings), head[2], *_fix(head[: following - place])))
            place = following
        self.damage = [text.format(faults[key]) for key, text in _DAMAGE.items() if faults[key]]

    def _keep(self, head: bytes, channels: list[Channel]) -> None:
        ping = pyxtf.XTFPingHeader.from_buffer_copy(head.ljust(_PING_HEADER, b"\0"))
        seen = set()
        for order, (own, *_) in enumerate(channels):
            if own.ChannelNumber in seen:  # Some writers leave every channel's number at 0.
                own.ChannelNumber = order
            seen.add(own.ChannelNumber)
        if heard := [one for one in channels if one.samples]:
            self.pings.append(Ping(ping, heard))
        else:
            self.unread.append(ping.PingNumber if len(head) == _PING_HEADER else None)

    def _after(self, place: int, head: bytes) -> int:
        """Where the packet after one that is no ping starts."""
        end = place + _length(head)
        if self._ends_at(place, end) and not (head[2] in _SMALL and end > place + _PADDING):
            return end
        following = self._next_packet(place + _PACKET_START)
        if end > following == self._size:
            self._faults["cut"] = 1
        elif place + _PACKET_START <= end <= following:
            self._faults["skipped"] += following - end
        else:
            self._faults["lengths"] += 1
        return following

    def _ping(self, place: int, head: bytes) -> tuple[list[Channel], int]:
        """A ping's channels, and where the next packet starts."""
        wanted, end = int.from_bytes(head[4:6], "little"), place + _length(head)
        first, sound = place + _PING_HEADER, self._ends_at(place, end)
        channels = self._as_stated(first, end, wanted) if sound else []
        if _fills(channels, wanted, end):
            if self._is_short(channels, end):
                self._faults["counts"] += 1
                channels[-1] = channels[-1]._replace(samples=channels[0].samples)
            self._usual.update((_setting(one.header), one.samples) for one in channels)
            return channels, end
        following = self._next_packet(place + _PACKET_START)
        following = min(following, end) if sound else following
        channels = self._as_stated(first, following, wanted)
        whole = _is_whole(channels, wanted)
        if end > following == self._size and not whole:
            self._faults["cut"] = 1
            return [], following
        if first <= end <= following and not (whole and channels[-1].end > end):
            self._faults["skipped"] += following - end
        else:
            self._faults["lengths"] += 1
            end = following
        filled = _fills(channels, wanted, end)
        if not filled and (mended := self._recounted(first, end, wanted, channels)):
            self._faults["counts"] += 1
            return mended, following
        if channels and not whole:
            # An unusual count is the likely reason why the next channel was not found.
            header, _, samples, _ = channels[-1]
            if self._usual.get(_setting(header), samples) != samples:
                channels.pop()
        return channels, following

    def _is_short(self, channels: list[Channel], end: int) -> bool:
        """Whether the last count is too low by so little that the rest passes for padding."""
        first, last = channels[0], channels[-1]
        width = (last.end - last.start) // last.samples
        fits = last.samples < first.samples <= (end - last.start) // width
        return fits and self._usual.get(_setting(last.header)) == first.samples

    def _as_stated(self, first: int, end: int, wanted: int) -> list[Channel]:
        """The channels by their own sample counts, in the layout that finds the most."""
        best: list[Channel] = []
        for by_order in (False, True):
            for found in self._walks(first, end, wanted, by_order=by_order):
                if _fills(found, wanted, end):
                    return found
                best = max(best, found, key=lambda some: sum(one.samples > 0 for one in some))
        return best

    def _recounted(self, first: int, end: int, wanted: int, stated: list[Channel]) -> list[Channel]:
        """The channels by the counts of earlier pings, or all by one count that a channel states.

        Empty unless they then fill the packet, and every channel's header is where it should be.
        """
        for found in self._walks(first, end, wanted, count=None):
            if _fills(found, wanted, end) and any(map(_is_recounted, found)):
                return found
        kind = end - first, wanted, *(one.header.NumSamples for one in stated)
        if kind in self._searched:
            return []
        share = (end - first) // max(wanted, 1) - _CHANNEL_HEADER
        most = share // max(self._described[0].BytesPerSample, 1)
        for count in range(most, max(most - _PADDING, 0), -1):
            for found in self._walks(first, end, wanted, count=count):
                if _fills(found, wanted, end) and _has_one_wrong_count(found):
                    return found
        self._searched.add(kind)
        return []

    def _walks(
        self, first: int, end: int, wanted: int, *, by_order: bool = False, count: int | None = 0
    ) -> Iterator[list[Channel]]:
        """For each padding, the channels up to the first that is implausible or passes `end`.

        count : of each one's samples; 0 for what it states, and None for that of earlier pings.
        """
        for padding in self._paddings:
            found, at = [], first
            for order in range(min(wanted, _MOST_CHANNELS)):
                if at + _CHANNEL_HEADER > end:
                    break
                header = pyxtf.XTFPingChanHeader.from_buffer_copy(self._read(at, _CHANNEL_HEADER))
                number, start = header.ChannelNumber, at + _CHANNEL_HEADER
                if by_order or number >= len(self.infos) or not self.infos[number].BytesPerSample:
                    info = self._described[order % len(self._described)]
                else:
                    info = self.infos[number]
                # Older files give the count once, in a reserved field of the file header.
                samples = count or header.NumSamples or info.Reserved
                samples = self._usual.get(_setting(header), samples) if count is None else samples
                size = samples * info.BytesPerSample
                plausible = number < _MOST_CHANNELS or 1 < header.SlantRange < 1e5
                if start + size > end or not plausible:
                    break
                at = start + size + -size % padding
                found.append(Channel(header, start, samples, start + size))
            yield found

    def _next_packet(self, place: int) -> int:
        """The next magic number that starts a ping, or a packet that ends where another starts."""
        while place < self._size:
            block = self._read(place, 1 << 16)
            for match in re.finditer(_MAGIC, block):
                at = place + match.start()
                head = self._read(at, 32)
                if _PING_START.match(head) or self._ends_at(at, at + _length(head)):
                    return at
            place += max(len(block) - 1, 1)
        return self._size

    def _ends_at(self, place: int, end: int) -> bool:
        return end >= place + _PACKET_START and (end == self._size or self._read(end, 2) == _MAGIC)

    def _read(self, place: int, length: int) -> bytes:
        self._file.seek(place)
        return self._file.read(length)


def _header(file: BinaryIO) -> tuple[Any, list[Any], int]:
    """The file's header, its descriptions of channels, and its length."""
    start = file.read(_BLOCK)
    header = pyxtf.XTFFileHeader.from_buffer_copy(start.ljust(_BLOCK, b"\0"))
    # With over six channels, the header grows by whole blocks.
    count = header.NumberOfSonarChannels + header.NumberOfBathymetryChannels
    start += file.read(-(-max(count - 6, 0) * _CHANNEL_INFO // _BLOCK) * _BLOCK)
    places = range(_FIRST_INFO, len(start) - _CHANNEL_INFO + 1, _CHANNEL_INFO)
    if len(start) < _BLOCK or len(places) < header.NumberOfSonarChannels:
        raise damaged("its header is incomplete")
    return header, [pyxtf.XTFChanInfo.from_buffer_copy(start, at) for at in places], len(start)


def _length(head: bytes) -> int:
    return int.from_bytes(head[10:14], "little")


def _setting(header: Any) -> tuple[int, float]:
    return header.ChannelNumber, header.SlantRange


def _is_recounted(channel: Channel) -> bool:
    return bool(channel.samples != channel.header.NumSamples)


def _has_one_wrong_count(channels: list[Channel]) -> bool:
    """Samples can pass for a channel's header, but they do not share another channel's range."""
    wrong = [one.header.SlantRange for one in channels if _is_recounted(one)]
    right = [one.header.SlantRange for one in channels if not _is_recounted(one)]
    return len(wrong) == 1 and wrong[0] in right


def _is_whole(channels: list[Channel], wanted: int) -> bool:
    return len(channels) == wanted > 0 and all(one.samples for one in channels)


def _fills(channels: list[Channel], wanted: int, end: int) -> bool:
    """Whether all channels are there, and only padding is left of their packet."""
    return _is_whole(channels, wanted) and 0 <= end - channels[-1].end < _PADDING


def navigation_of(ping: Any) -> tuple[Any, ...]:
    """The fields of `sonar.fixes.NAVIGATION`, from a ping's header."""
    offset = ping.FishPositionDeltaX / 3, ping.FishPositionDeltaY / 3
    return (
        ping.PingNumber,
        _time(ping, 10 * ping.HSeconds),
        (ping.SensorXcoordinate, ping.SensorYcoordinate),
        (ping.ShipXcoordinate, ping.ShipYcoordinate),
        ping.SensorHeading,
        ping.SensorSpeed,
        ping.SensorPrimaryAltitude,
        ping.SensorDepth,
        ping.Layback,
        ping.CableOut + ping.CableOutHundredths / 100,
        (float("nan"),) * 2 if ping.FishPositionErrorCode and any(offset) else offset,
    )


def _fix(packet: bytes) -> tuple[int | None, tuple[float, float]]:
    """The time and the position in a navigation packet."""
    structure, parts = _FIXES[packet[2]]
    fix = structure.from_buffer_copy(packet.ljust(_FIX_PACKET, b"\0"))
    time = _time(fix, fix.Microsecond // parts)
    if time is None and structure is pyxtf.XTFHeaderNavigation and fix.SourceEpoch:
        time = 1000 * fix.SourceEpoch + fix.Microsecond // parts
    return time, (fix.RawXcoordinate, fix.RawYcoordinate)


def _time(stamp: Any, milliseconds: int) -> int | None:
    """In milliseconds since 1970."""
    try:
        time = datetime(stamp.Year, stamp.Month, stamp.Day, stamp.Hour, stamp.Minute, stamp.Second)
    except ValueError:
        return None
    return int((time - _EPOCH).total_seconds()) * 1000 + milliseconds
