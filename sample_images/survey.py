"""Simulate a side-scan line over flat sand with one object, and write it as XTF."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from pyxtf import XTFChanInfo, XTFFileHeader, XTFPingChanHeader, XTFPingHeader

from embnorm_cli.support.arrays import Floats

# Metres from ping to ping, of which there are ten a second.
_ADVANCE, _EARTH = 0.15, 6_371_000
# XTF's codes for the format of a sample.
_SAMPLE_FORMATS = {None: 0, "ibm": 1, "ieee": 5}


@dataclass(frozen=True)
class Line:
    """The object is `size` metres along and across the track, at `target`: along, and to starboard.

    start : longitude and latitude; or with `metres`, easting and northing; or None for no fix.
    ranges : the slant range in the first and in the second half of the line.
    floats : "ieee" or "ibm" stores the samples as such floats, for which `width` must be 4.
    altimeter_scale : the recorded altitude is this many times the true one.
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
        header, rng = XTFFileHeader.from_buffer(bytearray(1024)), np.random.default_rng(0)
        header.FileFormat, header.SystemType = 123, 1
        header.NavUnits, header.NumberOfSonarChannels = (
            0 if self.metres else 3,
            2 * self.frequencies,
        )
        for channel in range(2 * self.frequencies):
            info: XTFChanInfo = header.ChanInfo[channel]
            info.TypeOfChannel, info.BytesPerSample, info.UniPolar = 1 + channel % 2, self.width, 1
            info.SampleFormat = _SAMPLE_FORMATS[self.floats]
        yield bytes(header)
        for number in range(self.pings):
            altitude, reach = 5 + math.sin(number / 60), self.ranges[2 * number // self.pings]
            body = b""
            for channel in range(2 * self.frequencies):
                own = XTFPingChanHeader.from_buffer(bytearray(64))
                own.ChannelNumber, own.SlantRange, own.NumSamples = channel, reach, self.samples
                echo = self._echo(number * _ADVANCE, altitude, reach, channel)
                echo = np.minimum(echo * np.sqrt(rng.gamma(3, 1 / 3, self.samples)), 1)
                echo = echo[::-1] if channel % 2 == 0 and self.port_from_far else echo
                body += bytes(own) + self._stored(echo)
            yield self._ping(number, altitude, len(body)) + body
            if number % 50 == 0:  # An attitude packet.
                yield (b"\xce\xfa\x03" + bytes(7) + (64).to_bytes(4, "little")).ljust(64, b"\0")

    def _stored(self, echo: Floats) -> bytes:
        if self.floats == "ieee":
            return echo.astype("<f4").tobytes()
        if self.floats == "ibm":
            # A power of 16, stored plus 64, and then a fraction of 24 bits.
            power = np.floor(np.log2(echo) / 4).astype(int) + 1
            fraction = (echo / 16.0**power * 2**24).astype(int)
            return bytes(((power + 64) << 24 | fraction).astype("<u4"))
        return bytes((echo * (256**self.width - 1)).astype(f"<u{self.width}"))

    def _ping(self, number: int, altitude: float, length: int) -> bytes:
        ping = XTFPingHeader.from_buffer(bytearray(256))
        ping.MagicNumber, ping.NumBytesThisRecord = 0xFACE, 256 + length
        ping.PingNumber, ping.NumChansToFollow = 1000 + number, 2 * self.frequencies
        ping.Year, ping.Month, ping.Day, ping.Hour = 2026, 5, 4, 9 + number // 36000
        ping.Minute, ping.Second, ping.HSeconds = (
            number // 600 % 60,
            number // 10 % 60,
            number % 10 * 10,
        )
        ping.SensorPrimaryAltitude = altitude * self.altimeter_scale * self.altitude_recorded
        if self.start:
            # A fix comes once a second.
            fix = self.place(number // 10 * 10 * _ADVANCE + self.layback)
            ping.SensorXcoordinate, ping.SensorYcoordinate = fix
            ping.SensorHeading, ping.Layback = self.heading, self.layback
        return bytes(ping)

    def _echo(self, along: float, altitude: float, reach: float, channel: int) -> Floats:
        slant = (np.arange(self.samples) + 0.5) * reach / self.samples
        ground = np.sqrt(np.maximum(slant**2 - altitude**2, 0))
        echo = np.where(slant > altitude, 0.05 + 0.2 * np.exp(-ground / 15), 0.008)
        (middle, right), (length, width) = self.target, self.size
        if channel == 2 * self.frequencies - 1 - (right < 0) and abs(along - middle) < length / 2:
            beyond = ground - abs(right)
            echo[abs(beyond) < width / 2] *= 4
            echo[(beyond > width / 2) & (beyond < width / 2 + 4)] *= 0.12
        return echo
