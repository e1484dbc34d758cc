"""Match the channel numbers in an XTF file's pings to its header, and pick port and starboard."""

from typing import Any

from embnorm_cli.errors import InputError, spelled

_PORT, _STARBOARD = 1, 2

# A channel's number in the pings, and the header's description of it.
Described = tuple[int, Any]


def pair_of(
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
        warnings.append(f"its first frequency holds no ping, so --channel {wanted} was used.")
    elif frequency is None and count > 1:
        warnings.append(f"it has {count} frequencies, and the first was used. --channel picks one.")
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
