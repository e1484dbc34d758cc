"""Read times, positions and the tow from an XTF file's pings and navigation packets."""

from datetime import datetime
from typing import Any

from pyxtf import XTFHeaderNavigation, XTFPosRawNavigation

from embnorm_cli.sonar.xtf_packets import Packet

# By packet type: its structure, and how many of its parts of a second make a millisecond.
_FIXES = {42: (XTFHeaderNavigation, 1000), 107: (XTFPosRawNavigation, 10)}
_FIX_PACKET, _FIX_FIELDS = 64, 49
_EPOCH = datetime(1970, 1, 1)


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


def fix_of(packet: Packet) -> tuple[int | None, tuple[float, float]] | None:
    """The time and the position in a navigation packet. None for any other packet."""
    if packet.kind not in _FIXES or len(packet.head) < _FIX_FIELDS:
        return None
    structure, parts = _FIXES[packet.kind]
    fix = structure.from_buffer_copy(packet.head.ljust(_FIX_PACKET, b"\0"))
    time = _time(fix, fix.Microsecond // parts)
    if time is None and structure is XTFHeaderNavigation and fix.SourceEpoch:
        time = 1000 * fix.SourceEpoch + fix.Microsecond // parts
    return time, (fix.RawXcoordinate, fix.RawYcoordinate)


def _time(stamp: Any, milliseconds: int) -> int | None:
    """In milliseconds since 1970."""
    try:
        time = datetime(stamp.Year, stamp.Month, stamp.Day, stamp.Hour, stamp.Minute, stamp.Second)
    except ValueError:
        return None
    return int((time - _EPOCH).total_seconds()) * 1000 + milliseconds
