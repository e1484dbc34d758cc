"""Simulate a side-scan line over flat sand with one object, and write it as XTF."""

import math
from collections.abc import Container, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
from pyxtf import (
    XTFAttitudeData,
    XTFChanInfo,
    XTFFileHeader,
    XTFHeaderNavigation,
    XTFPingChanHeader,
    XTFPingHeader,
    XTFPosRawNavigation,
)

from embnorm_cli.support.arrays import Floats

# Metres from ping to ping, of which there are ten a second.
_ADVANCE, _EARTH = 0.15, 6_371_000
# XTF's codes for the format of a sample.
_SAMPLE_FORMATS = {None: 0, "ibm": 1, "ieee": 5}
# The start of every packet, and the towfish's depth in metres.
_MAGIC, _DEPTH = 0xFACE, 12


class Fault(NamedTuple):
    """A `field` of XTF is written as `value`, in the pings `at` (for "info", slots), or in all."""

    part: Literal["file", "info", "ping", "port", "starboard", "fix", "attitude"]
    field: str
    value: float
    at: Container[int] | None = None


@dataclass(frozen=True)
class Line:
    """The object is `size` metres along and across the track, at `target`: along, and to starboard.

    start : longitude and latitude; or with `metres`, easting and northing; or None for no fix.
    ranges : the slant range in the first and in the second half of the line.
    floats : "ieee" or "ibm" stores the samples as such floats, for which `width` must be 4.
    altimeter_scale : the recorded altitude is this many times the true one.
    height : the object's, in metres, which sets its shadow. Without one, the shadow is 4 m long.
    echo : the object is so many times brighter than the sand.
    bias : stores signed samples, less this share of their scale, so that the weakest are negative.
    channels : those to write, where 0 is port, 1 starboard, 2 the next frequency's port.
    numbers, slots : their numbers in the pings and their places in the header, if not 0, 1, ...
    in_ground_range : the channels that are stored so. `ranges` are then their ground ranges.
    padded : each channel's samples are padded to 64 bytes, as by Isis of `version` 303 to 312.
    layback : the ship is so many metres ahead of the towfish; tow : how the pings record that.
    fixes_in : where the ship's position is written. "each its own" adds the towfish's.
    unfixed : pings that get no fix, or with `frozen` the last one again; lost : pings left out.
    """

    pings: int = 240
    samples: int = 256
    width: int = 1
    floats: str | None = None
    frequencies: int = 1
    heading: float = 30
    start: tuple[float, float] | None = (-4.5, 50.2)
    metres: bool = False
    ranges: tuple[float, float] = (30, 30)
    altitude_recorded: bool = True
    altimeter_scale: float = 1
    port_from_far: bool = True
    layback: float = 0
    target: tuple[float, float] = (22, 16)
    size: tuple[float, float] = (4, 1.2)
    height: float | None = None
    echo: float = 4
    bias: float | None = None
    channels: tuple[int, ...] = ()
    numbers: tuple[int, ...] = ()
    slots: tuple[int, ...] = ()
    in_ground_range: tuple[int, ...] = ()
    padded: bool = False
    version: str = ""
    tow: Literal["layback", "cable", "offset", "offset from the bow"] = "layback"
    fixes_in: Literal["sensor", "ship", "both", "each its own", "packet 42", "packet 107"] = (
        "sensor"
    )
    unfixed: Sequence[int] = ()
    frozen: bool = False
    lost: Sequence[int] = ()
    faults: tuple[Fault, ...] = ()

    def place(self, along: float, right: float = 0) -> tuple[float, float]:
        """The coordinates of a point that is so many metres from the start."""
        x, y = self.start or (0, 0)
        sine, cosine = math.sin(math.radians(self.heading)), math.cos(math.radians(self.heading))
        east, north = along * sine + right * cosine, along * cosine - right * sine
        if self.metres:
            return x + east, y + north
        return x + math.degrees(east / _EARTH) / math.cos(math.radians(y)), y + math.degrees(
            north / _EARTH
        )

    def write(self, path: Path) -> Path:
        """Only the last frequency sees the object."""
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("wb") as file:
            file.writelines(self._packets())
        return path

    def _packets(self) -> Iterator[bytes]:
        rng = np.random.default_rng(0)
        yield self._header()
        for number in range(self.pings):
            altitude, reach = 5 + math.sin(number / 60), self.ranges[2 * number // self.pings]
            body = b""
            for channel in range(2 * self.frequencies):
                echo = self._echo(number * _ADVANCE, altitude, reach, channel)
                echo = np.minimum(echo * np.sqrt(rng.gamma(3, 1 / 3, self.samples)), 1)
                if channel in self._channels():
                    body += self._channel(number, channel, altitude, reach, echo)
            if number % 10 == 0 and self.fixes_in in ("packet 42", "packet 107"):
                yield self._navigation(number)
            if number not in self.lost:
                yield self._ping(number, altitude, len(body)) + body
            if number % 50 == 0:
                attitude = XTFAttitudeData.from_buffer(bytearray(64))
                attitude.MagicNumber, attitude.HeaderType = _MAGIC, 3
                attitude.NumBytesThisRecord = 64
                yield self._with_faults(attitude, "attitude", number)

    def _channels(self) -> Sequence[int]:
        return self.channels or range(2 * self.frequencies)

    def _header(self) -> bytes:
        header = XTFFileHeader.from_buffer(bytearray(1024))
        header.FileFormat, header.SystemType = 123, 1
        header.RecordingProgramVersion = self.version.encode()
        header.NavUnits = 0 if self.metres else 3
        header.NumberOfSonarChannels = len(self._channels())
        for slot, channel in zip(self.slots or range(6), self._channels(), strict=False):
            info: XTFChanInfo = header.ChanInfo[slot]
            info.TypeOfChannel, info.BytesPerSample = 1 + channel % 2, self.width
            info.UniPolar, info.SampleFormat = self.bias is None, _SAMPLE_FORMATS[self.floats]
            info.CorrectionFlags = 2 * (channel in self.in_ground_range)
            self._with_faults(info, "info", slot)
        return self._with_faults(header, "file", 0)

    def _channel(
        self, number: int, channel: int, altitude: float, reach: float, echo: Floats
    ) -> bytes:
        own, order = XTFPingChanHeader.from_buffer(bytearray(64)), self._channels().index(channel)
        own.ChannelNumber = self.numbers[order] if self.numbers else order
        own.SlantRange, own.NumSamples = reach, self.samples
        if channel in self.in_ground_range:
            own.SlantRange, own.GroundRange = math.hypot(reach, altitude), reach
        stored = self._stored(echo[::-1] if channel % 2 == 0 and self.port_from_far else echo)
        padding = bytes(-len(stored) % 64 * self.padded)
        return self._with_faults(own, ("port", "starboard")[channel % 2], number) + stored + padding

    def _stored(self, echo: Floats) -> bytes:
        if self.floats == "ieee":
            return echo.astype("<f4").tobytes()
        if self.floats == "ibm":
            # A power of 16, stored plus 64, and then a fraction of 24 bits.
            power = np.floor(np.log2(echo) / 4).astype(int) + 1
            fraction = (echo / 16.0**power * 2**24).astype(int)
            return bytes(((power + 64) << 24 | fraction).astype("<u4"))
        if self.bias is not None:
            scale = 256**self.width // 2 - 1
            return bytes(np.floor((echo - self.bias) * scale).astype(f"<i{self.width}"))
        return bytes((echo * (256**self.width - 1)).astype(f"<u{self.width}"))

    def _ping(self, number: int, altitude: float, length: int) -> bytes:
        ping = XTFPingHeader.from_buffer(bytearray(256))
        ping.MagicNumber, ping.NumBytesThisRecord = _MAGIC, 256 + length
        ping.PingNumber, ping.NumChansToFollow = 1000 + number, len(self._channels())
        _stamp(ping, number)
        ping.HSeconds = number % 10 * 10
        ping.SensorPrimaryAltitude = altitude * self.altimeter_scale * self.altitude_recorded
        if self.start:
            if self.fixes_in in ("sensor", "both"):
                ping.SensorXcoordinate, ping.SensorYcoordinate = self._fix(number, self.layback)
            if self.fixes_in in ("ship", "both", "each its own"):
                ping.ShipXcoordinate, ping.ShipYcoordinate = self._fix(number, self.layback)
            if self.fixes_in == "each its own":
                ping.SensorXcoordinate, ping.SensorYcoordinate = self._fix(number, 0)
            ping.SensorHeading = self.heading
            self._tow(ping)
        return self._with_faults(ping, "ping", number)

    def _fix(self, number: int, ahead: float) -> tuple[float, float]:
        """A fix comes once a second."""
        if number in self.unfixed and not self.frozen:
            return 0, 0
        number = self.unfixed[0] - 1 if number in self.unfixed else number
        return self.place(number // 10 * 10 * _ADVANCE + ahead)

    def _tow(self, ping: Any) -> None:
        if self.tow == "layback":
            ping.Layback = self.layback
        elif self.tow == "cable":
            ping.SensorDepth, cable = _DEPTH, round(100 * math.hypot(self.layback, _DEPTH))
            ping.CableOut, ping.CableOutHundredths = divmod(cable, 100)
        else:
            turn = math.radians(self.heading if self.tow == "offset" else 0)
            ping.FishPositionDeltaX = round(-3 * self.layback * math.sin(turn))
            ping.FishPositionDeltaY = round(-3 * self.layback * math.cos(turn))

    def _navigation(self, number: int) -> bytes:
        """The fix of half a second after this ping, which is written before it."""
        raw = self.fixes_in == "packet 107"
        fix = (XTFPosRawNavigation if raw else XTFHeaderNavigation).from_buffer(bytearray(64))
        fix.MagicNumber, fix.HeaderType, fix.NumBytesThisRecord = _MAGIC, 107 if raw else 42, 64
        _stamp(fix, number)
        # Packet 107 counts tenths of a millisecond.
        fix.Microsecond = 5_000 if raw else 500_000
        fix.RawXcoordinate, fix.RawYcoordinate = self._fix(number, self.layback + 5 * _ADVANCE)
        return self._with_faults(fix, "fix", number)

    def _with_faults(self, structure: Any, part: str, number: int) -> bytes:
        for fault in self.faults:
            if fault.part == part and (fault.at is None or number in fault.at):
                if not hasattr(structure, fault.field):
                    raise ValueError(f"a {part} has no {fault.field}")
                setattr(structure, fault.field, fault.value)
        return bytes(structure)

    def _echo(self, along: float, altitude: float, reach: float, channel: int) -> Floats:
        slant = (np.arange(self.samples) + 0.5) * reach / self.samples
        slant = np.hypot(slant, altitude) if channel in self.in_ground_range else slant
        ground = np.sqrt(np.maximum(slant**2 - altitude**2, 0))
        echo = np.where(slant > altitude, 0.05 + 0.2 * np.exp(-ground / 15), 0.008)
        (middle, right), (length, width) = self.target, self.size
        if channel == 2 * self.frequencies - 1 - (right < 0) and abs(along - middle) < length / 2:
            near, far = abs(right) - width / 2, abs(right) + width / 2
            end = far + 4
            if self.height:
                end = far * altitude / (altitude - self.height)
                # Its top is nearer to the towfish than the floor under it, and so is heard sooner.
                sooner = altitude**2 - (altitude - self.height) ** 2
                near, far = (math.sqrt(max(side**2 - sooner, 0)) for side in (near, far))
            echo[(ground > near) & (ground < far)] *= self.echo
            echo[(ground > far) & (ground < end)] *= 0.12
        return echo


def _stamp(packet: Any, number: int) -> None:
    packet.Year, packet.Month, packet.Day, packet.Hour = 2026, 5, 4, 9 + number // 36000
    packet.Minute, packet.Second = number // 600 % 60, number // 10 % 60
