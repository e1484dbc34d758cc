"""Pick the port and the starboard channel of an XTF file, and lay its pings out in rows."""

import math
from collections import Counter
from itertools import zip_longest
from typing import Any

import numpy as np

from embnorm_cli.errors import InputError, spelled
from embnorm_cli.sonar.fixes import FIX, NAVIGATION
from embnorm_cli.sonar.xtf_packets import Channel, Packets, Ping, navigation_of
from embnorm_cli.support.arrays import Array

# Where a side's samples lie, how many there are, and the ranges that they span.
_SIDE = np.dtype(
    [("offset", "i8"), ("count", "i4"), ("near", "f4"), ("far", "f4"), ("weight", "i2")]
)
_SILENT_SIDE = (0, 0, 0.0, 0.0, 0)
# In metres, and in ping numbers. More is a wrong value.
_FARTHEST, _LONGEST_GAP = 1e5, 100_000
_PORT, _STARBOARD, _SIDE_NAMES = 1, 2, ("port", "starboard")

# Of port and of starboard: the channel's number in the pings, and the header's description of it.
Pair = list[tuple[int, Any] | tuple[None, None]]


def rows_of(
    packets: Packets, pair: Pair, ground: list[bool], warnings: list[str]
) -> tuple[Array, Array, Array]:
    """Arrays of `NAVIGATION` a row, `_SIDE` (rows, port and starboard), and `FIX` a packet.

    ground : whether each side is stored in ground range.
    """
    navigation: list[tuple[Any, ...]] = []
    found: list[list[tuple[Any, ...]]] = []
    # The last row after each number of pings.
    row_of, derived, numbers = [0], False, [number for number, _ in pair]
    for ping, channels in packets.pings:
        for channel in (one for one in channels if one.header.ChannelNumber in numbers):
            # Port and starboard may come in packets of their own.
            which = numbers.index(channel.header.ChannelNumber)
            if not found or navigation[-1][0] != ping.PingNumber or found[-1][which][1]:
                navigation.append(navigation_of(ping))
                found.append([_SILENT_SIDE, _SILENT_SIDE])
            (near, far), stated = _slant_ranges(ping, channel), channel.header.GroundRange
            if ground[which] and 0 < stated < _FARTHEST:
                near, far = 0, stated
            elif ground[which] and far:
                height = ping.SensorPrimaryAltitude if 0 < ping.SensorPrimaryAltitude < far else 0
                near, far, derived = 0, math.sqrt(far**2 - height**2), True
            found[-1][which] = channel.start, channel.samples, near, far, channel.header.Weight
        row_of.append(max(len(found) - 1, 0))
    if derived:
        warnings.append(
            "its samples are in ground range, but it does not state how far they reach. That was "
            "worked out from the slant range and the altitude."
        )
    rows, sides = np.array(navigation, NAVIGATION), np.array(found, _SIDE)
    heard = sides["count"] > 0
    warnings += _lost(rows["number"], heard, packets)
    for name, (_, info), some in zip(_SIDE_NAMES, pair, heard.T, strict=True):
        if info and not some.any():
            warnings.append(f"its {name} channel is declared, but no ping holds it.")
    if not sides["far"].any():
        warnings.append(
            "no ping states a possible range, so its contacts have no position or size in metres."
        )
    elif count := np.count_nonzero((heard & (sides["far"] == 0)).any(axis=1)):
        warnings.append(
            f"{count:,} of its pings state no possible range, and got the line's usual range."
        )
    return rows, sides, np.array([(row_of[after], *fix) for after, *fix in packets.fixes], FIX)


def _slant_ranges(ping: Any, channel: Channel) -> tuple[float, float]:
    """Where its samples start and end, in metres; 0 if that is not known."""
    # The field holds half the speed of sound, but some writers give all of it.
    speed, own = ping.SoundVelocity / (2 if ping.SoundVelocity > 1000 else 1) or 750, channel.header
    far = own.SlantRange or (own.TimeDelay + own.TimeDuration) * speed
    far, near = far if 0 < far < _FARTHEST else 0, own.TimeDelay * speed
    return near if 0 < near < far else 0, far


def _lost(numbers: Array, heard: Array, packets: Packets) -> list[str]:
    """How many pings and sides are missing. Of a damaged file, it is said even if none is."""
    steps: Array = np.diff(numbers.astype(np.int64))
    # Pings may be numbered in twos, and one wrong number makes a step up beside a step down.
    usual = int(np.quantile(steps[steps > 0], 0.5, method="lower")) if (steps > 0).any() else 1
    rising = np.pad(steps >= 0, 1, constant_values=True)
    gaps = steps[(steps > usual) & (steps < _LONGEST_GAP) & rising[:-2] & rising[2:]]
    low, high, unread = int(numbers.min()), int(numbers.max()), packets.unread
    outside = {n for n in unread if n is not None and not low <= n <= high}
    missing = sum(gap // usual - 1 for gap in gaps.tolist()) + len(outside)
    pings = max(missing if high > low else len(unread), unread.count(None))
    port, starboard = (~heard & heard.any(axis=0)).sum(axis=0).tolist()
    if not (pings or port or starboard):
        return ["no ping and no side is missing between its first and last."] * bool(packets.damage)
    return [
        f"{pings:,} of its {len(numbers) + pings:,} pings are lost. The others lack "
        f"{port:,} port and {starboard:,} starboard sides."
    ]


def pair_of(packets: Packets, frequency: int | None, warnings: list[str]) -> Pair:
    """The nth port and the nth starboard channel."""
    declared = packets.header.NumberOfSonarChannels
    used = _renumber(packets.pings, declared, warnings)
    found = _matched(used, packets.infos, declared)
    sides = ([(n, info) for n, side, info in found if side == own] for own in (_PORT, _STARBOARD))
    pairs: list[Pair] = [list(pair) for pair in zip_longest(*sides, fillvalue=(None, None))]
    if not (count := len(pairs)):
        raise InputError("it has no side-scan channel", "Export the port and starboard channels.")
    heard = [n for n, pair in enumerate(pairs) if any(number in used for number, _ in pair)]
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
        way_out = f"Use {spelled('--channel', heard[0])}."
        raise InputError(f"its channel {wanted} holds no ping", way_out, option="--channel")
    if frequency is None and wanted:
        warnings.append(
            f"its first frequency holds no ping, so {spelled('--channel', wanted)} was used."
        )
    elif frequency is None and count > 1:
        warnings.append(
            f"it has {count} frequencies, and the first was used. {spelled('--channel')} picks one."
        )
    if used[-1] >= declared:
        named = zip(pairs[wanted], _SIDE_NAMES, strict=True)
        taken = " and ".join(f"{n} was taken for {side}" for (n, info), side in named if info)
        warnings.append(
            f"its header declares fewer channels than its pings' numbers imply. Channel {taken}."
        )
    return pairs[wanted]


def _renumber(pings: list[Ping], declared: int, warnings: list[str]) -> list[int]:
    """The channel numbers in use. A rare undeclared one becomes the usual one at its place."""
    counts = Counter(one.header.ChannelNumber for ping in pings for one in ping.channels)
    most = max(counts.values(), default=0)
    used = {number for number, count in counts.items() if number < declared or count > most / 10}
    if strays := sum(count for number, count in counts.items() if number not in used):
        warnings.append(
            f"{strays:,} channels in its pings have a wrong number, and were matched by order."
        )
    # By a ping's number of channels, the numbers that the last such ping had.
    usual: dict[int, list[int]] = {}
    for _, channels in (*reversed(pings), *pings) if strays else ():
        numbers = [one.header.ChannelNumber for one in channels]
        if used.issuperset(numbers):
            usual[len(numbers)] = numbers
        for i, number in enumerate(usual.get(len(numbers), ())):
            if numbers[i] not in used and number not in numbers and len(numbers) > 1:
                channels[i].header.ChannelNumber = number
    return sorted(used)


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
