"""Index the side-scan pings of an XTF file, and pick its port and starboard channels."""

import math
from collections import Counter
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from pyxtf import XTFChanInfo, XTFFileHeader, XTFPingHeader

from embnorm_cli.errors import InputError, spelled
from embnorm_cli.files.raster import damaged
from embnorm_cli.sonar.fixes import FIX, NAVIGATION
from embnorm_cli.sonar.xtf_packets import PING_HEADER, SONAR, Damage, Packets, fix_of, navigation_of
from embnorm_cli.support.arrays import Array

_BLOCK, _FIRST_INFO, _CHANNEL_INFO, _DEGREES, _IN_GROUND_RANGE = 1024, 256, 128, 3, 2
# Where a side's samples lie, how many there are, and the ranges that they span.
_SIDE = np.dtype(
    [("offset", "i8"), ("count", "i4"), ("near", "f4"), ("far", "f4"), ("weight", "i2")]
)
_SILENT_SIDE = (0, 0, 0.0, 0.0, 0)
# In metres, and in ping numbers. More is a wrong value.
_FARTHEST, _LONGEST_GAP = 1e5, 100_000
_PORT, _STARBOARD = 1, 2

# A channel's number in the pings, and the header's description of it.
Described = tuple[int, Any]


class Line(NamedTuple):
    """pings : a row of `NAVIGATION` each; sides : (pings, port and starboard) of `_SIDE`.

    infos : of the port and the starboard channel, or None.
    ground : whether each of the two is stored in ground range.
    fixes : a row of `FIX` for each navigation packet.
    """

    pings: Array
    sides: Array
    infos: list[Any]
    ground: tuple[bool, bool]
    fixes: Array
    in_degrees: bool
    warnings: list[str]


class _Echo(NamedTuple):
    """A channel of a ping: `side` is a row of `_SIDE` in slant range."""

    number: int
    side: tuple[Any, ...]
    ground_range: float


class _Ping(NamedTuple):
    navigation: tuple[Any, ...]
    altitude: float
    echoes: list[_Echo]


def index_line(file: BinaryIO, frequency: int | None) -> Line:
    """The pings of one pair of channels. Only headers are read."""
    header, infos, start = _header(file)
    packets = Packets(file, start, infos, header.RecordingProgramVersion)
    pings, fixes, unread = _collected(packets)
    declared, warnings = header.NumberOfSonarChannels, _said(packets.damage)
    pair = _pair_of(_renumber(pings, declared, warnings), infos, declared, frequency, warnings)
    numbers = [one[0] if one else None for one in pair]
    port, starboard = (bool(one and one[1].CorrectionFlags == _IN_GROUND_RANGE) for one in pair)
    rows, sides, row_of = _rows(pings, numbers, (port, starboard), warnings)
    warnings += _lost(rows["number"], sides["count"] > 0, unread, packets.damage)
    warnings += [
        f"its {name} channel is declared, but no ping holds it."
        for name, one, counts in zip(("port", "starboard"), pair, sides["count"].T, strict=True)
        if one and not counts.any()
    ]
    warnings += _unranged(sides)
    apart = np.array([(row_of[after], *fix) for after, *fix in fixes], FIX)
    chosen = [one[1] if one else None for one in pair]
    in_degrees = header.NavUnits == _DEGREES
    return Line(rows, sides, chosen, (port, starboard), apart, in_degrees, warnings)


def _header(file: BinaryIO) -> tuple[Any, list[Any], int]:
    """The file's header, every channel description that it has room for, and its length."""
    start = file.read(_BLOCK)
    if len(start) < _BLOCK:
        raise damaged("its header is incomplete")
    header = XTFFileHeader.from_buffer_copy(start)
    # With over six channels, the header grows by whole blocks.
    count = header.NumberOfSonarChannels + header.NumberOfBathymetryChannels
    start += file.read(-(-max(count - 6, 0) * _CHANNEL_INFO // _BLOCK) * _BLOCK)
    places = range(_FIRST_INFO, len(start) - _CHANNEL_INFO + 1, _CHANNEL_INFO)
    if len(places) < header.NumberOfSonarChannels:
        raise damaged("its header is incomplete")
    return header, [XTFChanInfo.from_buffer_copy(start, at) for at in places], len(start)


def _collected(packets: Packets) -> tuple[list[_Ping], list[tuple[Any, ...]], list[int | None]]:
    """The pings, the fixes of navigation packets, and the numbers of pings with no channel left."""
    pings: list[_Ping] = []
    fixes: list[tuple[Any, ...]] = []
    unread: list[int | None] = []
    for packet in packets:
        if fix := fix_of(packet):
            fixes.append((len(pings), packet.kind, *fix))
        elif packet.kind == SONAR and len(packet.head) < PING_HEADER:
            unread.append(None)
        elif packet.kind == SONAR:
            ping = XTFPingHeader.from_buffer_copy(packet.head)
            if echoes := _echoes(ping, packet.channels):
                pings.append(_Ping(navigation_of(ping), ping.SensorPrimaryAltitude, echoes))
            else:
                unread.append(ping.PingNumber)
    return pings, fixes, unread


def _echoes(ping: Any, channels: Any) -> list[_Echo]:
    # The field holds half the speed of sound, but some writers give all of it.
    speed = ping.SoundVelocity / (2 if ping.SoundVelocity > 1000 else 1) or 750
    echoes, seen = [], set()
    for order, (own, start, count, _) in enumerate(channels):
        # Some writers leave every channel's number at 0.
        number = order if own.ChannelNumber in seen else own.ChannelNumber
        seen.add(number)
        far = own.SlantRange or (own.TimeDelay + own.TimeDuration) * speed
        far, near = far if 0 < far < _FARTHEST else 0, own.TimeDelay * speed
        if count:
            side = start, count, near if 0 < near < far else 0, far, own.Weight
            echoes.append(_Echo(number, side, own.GroundRange))
    return echoes


def _renumber(pings: list[_Ping], declared: int, warnings: list[str]) -> list[int]:
    """The channel numbers in use. A rare undeclared one becomes the usual one at its place."""
    counts = Counter(echo.number for ping in pings for echo in ping.echoes)
    most = max(counts.values(), default=0)
    used = {number for number, count in counts.items() if number < declared or count > most / 10}
    # By a ping's number of channels, the numbers that the last such ping had.
    usual: dict[int, list[int]] = {}
    for ping in (*reversed(pings), *pings) if len(used) < len(counts) else ():
        numbers = [echo.number for echo in ping.echoes]
        if used.issuperset(numbers):
            usual[len(numbers)] = numbers
            continue
        for i, number in enumerate(usual.get(len(numbers), ())):
            if numbers[i] not in used and number not in numbers and len(numbers) > 1:
                ping.echoes[i] = ping.echoes[i]._replace(number=number)
    if strays := sum(count for number, count in counts.items() if number not in used):
        warnings.append(
            f"{strays:,} channels in its pings have a wrong number, and were matched by order."
        )
    return sorted(used)


def _rows(
    pings: list[_Ping], pair: list[int | None], ground: tuple[bool, bool], warnings: list[str]
) -> tuple[Array, Array, list[int]]:
    """The navigation and the sides of each row, and the last row after each number of packets."""
    rows: list[tuple[Any, ...]] = []
    sides: list[list[tuple[Any, ...]]] = []
    row_of, derived = [0], False
    for ping in pings:
        for number, side, stated in ping.echoes:
            if number not in pair:
                continue
            # Port and starboard may come in packets of their own.
            which = pair.index(number)
            if not rows or rows[-1][0] != ping.navigation[0] or sides[-1][which][1]:
                rows.append(ping.navigation)
                sides.append([_SILENT_SIDE, _SILENT_SIDE])
            if ground[which]:
                start, count, _, far, weight = side
                if 0 < stated < _FARTHEST:
                    far = stated
                elif far:
                    height = ping.altitude if 0 < ping.altitude < far else 0
                    far, derived = math.sqrt(far**2 - height**2), True
                side = start, count, 0, far, weight
            sides[-1][which] = side
        row_of.append(max(len(rows) - 1, 0))
    if derived:
        warnings.append(
            "its samples are in ground range, but it does not state how far they reach. That was "
            "worked out from the slant range and the altitude."
        )
    return np.array(rows, NAVIGATION), np.array(sides, _SIDE), row_of


def _unranged(sides: Array) -> list[str]:
    count = np.count_nonzero(((sides["count"] > 0) & (sides["far"] == 0)).any(axis=1))
    if not sides["far"].any():
        return [
            "no ping states a possible range, so its contacts have no position or size in metres."
        ]
    return (
        [f"{count:,} of its pings state no possible range, and were given the line's usual range."]
        if count
        else []
    )


def _said(damage: Damage) -> list[str]:
    texts = (
        (damage.cut, "its last packet is cut short. The pings before it were used."),
        (damage.skipped, f"{damage.skipped:,} bytes of it are not XTF packets, and were skipped."),
        (damage.lengths, f"a wrong length was corrected in {damage.lengths:,} of its packets."),
        (damage.counts, f"a wrong sample count was corrected in {damage.counts:,} of its pings."),
    )
    return [text for happened, text in texts if happened]


def _lost(numbers: Array, heard: Array, unread: list[int | None], damage: Damage) -> list[str]:
    """How many pings and sides are missing. Of a damaged file, it is said even if none is."""
    steps: Array = np.diff(numbers.astype(np.int64))
    # Pings may be numbered in twos, and one wrong number makes a step up beside a step down.
    usual = int(np.quantile(steps[steps > 0], 0.5, method="lower")) if (steps > 0).any() else 1
    rising = np.pad(steps >= 0, 1, constant_values=True)
    gaps = steps[(steps > usual) & (steps < _LONGEST_GAP) & rising[:-2] & rising[2:]]
    low, high = int(numbers.min()), int(numbers.max())
    outside = {n for n in unread if n is not None and not low <= n <= high}
    pings = (
        sum(gap // usual - 1 for gap in gaps.tolist()) + len(outside) if high > low else len(unread)
    )
    pings = max(pings, unread.count(None))
    port, starboard = (~heard & heard.any(axis=0)).sum(axis=0).tolist()
    if not (pings or port or starboard):
        return ["no ping and no side is missing between its first and last."] * (damage != Damage())
    return [
        f"{pings:,} of its {len(numbers) + pings:,} pings are lost. The others lack "
        f"{port:,} port and {starboard:,} starboard sides."
    ]


def _pair_of(
    used: list[int], infos: list[Any], declared: int, frequency: int | None, warnings: list[str]
) -> list[Described | None]:
    """The nth port and the nth starboard channel.

    used : the numbers in the pings, in rising order.
    infos : every description that the header has room for, of which it counts `declared`.
    """
    found = _matched(used, infos, declared)
    sides = [[one for one in found if one[1] == kind] for kind in (_PORT, _STARBOARD)]
    count = max(map(len, sides))
    if not count:
        raise InputError("it has no side-scan channel", "Export the port and starboard channels.")
    pairs: list[list[Described | None]] = [
        [(side[n][0], side[n][2]) if n < len(side) else None for side in sides]
        for n in range(count)
    ]
    heard = [n for n, pair in enumerate(pairs) if any(one and one[0] in used for one in pair)]
    if not heard:
        raise InputError("it holds no side-scan ping", "Check that the sonar was recording.")
    wanted = heard[0] if frequency is None else frequency
    if wanted >= count:
        raise InputError(
            f"there is no channel {wanted}: it has {count}, one for each frequency, counted from 0",
            f"Use {spelled('--channel', count - 1)} or less.",
            option="--channel",
        )
    if wanted not in heard:
        raise InputError(
            f"its channel {wanted} holds no ping",
            f"Use {spelled('--channel', heard[0])}.",
            option="--channel",
        )
    if frequency is None and wanted:
        warnings.append(
            f"its first frequency holds no ping, so {spelled('--channel', wanted)} was used."
        )
    elif frequency is None and count > 1:
        warnings.append(
            f"it has {count} frequencies, and the first was used. {spelled('--channel')} picks one."
        )
    if used[-1] >= declared:
        taken = zip(pairs[wanted], ("port", "starboard"), strict=True)
        warnings.append(
            "its header declares fewer channels than its pings' numbers imply. Channel "
            f"{' and '.join(f'{one[0]} was taken for {side}' for one, side in taken if one)}."
        )
    return pairs[wanted]


def _matched(used: list[int], infos: list[Any], declared: int) -> list[tuple[int, int, Any]]:
    """The number, the side and the description of each channel."""
    own = infos[:declared]
    subchannels = [info.SubChannelNumber for info in own]
    numbers: list[int]
    if not used or used[-1] < declared:
        numbers = list(range(declared))
    elif len(set(subchannels)) == declared and set(used) <= set(subchannels):
        numbers = subchannels
    elif used == list(range(1, declared + 1)) and own[0].BytesPerSample:
        numbers = used
    elif all(n < len(infos) and infos[n].BytesPerSample for n in used):
        own = [info for info in infos[: used[-1] + 1] if info.BytesPerSample]
        numbers = [n for n in range(used[-1] + 1) if infos[n].BytesPerSample]
    elif len(used) == declared:
        numbers = used
    else:
        # By XTF's convention, an even number is port and an odd one starboard.
        like = [info for info in own if info.TypeOfChannel in (_PORT, _STARBOARD)]
        return [
            (n, own[n].TypeOfChannel, own[n]) if n < declared else (n, _PORT + n % 2, like[-1])
            for n in (used if like else ())
        ]
    return [(n, info.TypeOfChannel, info) for n, info in zip(numbers, own, strict=True)]
