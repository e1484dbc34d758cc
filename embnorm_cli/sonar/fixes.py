"""From the position fixes of a line, which may be wrong, late or missing, to a place a ping."""

from typing import NamedTuple

import numpy as np

from embnorm_cli.findings.contacts import metres_between
from embnorm_cli.support.arrays import Array, Floats, Mask

# What a ping records. 0 is unknown. `sensor` and `ship` are positions, and `offset` is the way in
# metres from the ship to the towfish, or NaN if its measurement failed.
NAVIGATION = np.dtype(
    [
        ("number", "u4"), ("time", "M8[ms]"), ("sensor", "f8", 2), ("ship", "f8", 2),
        ("heading", "f4"), ("knots", "f4"), ("altitude", "f4"), ("depth", "f4"),
        ("layback", "f4"), ("cable", "f4"), ("offset", "f4", 2),
    ]
)  # fmt: skip
# A fix that is recorded apart from the pings: after which of them, and by which source.
FIX = np.dtype([("after", "i8"), ("source", "i4"), ("time", "M8[ms]"), ("place", "f8", 2)])

# Seconds: a place holds this long beyond a fix, or twice the usual time between fixes if that is
# more. A gap in the fixes is bridged up to the second figure, and reported from the third.
_REACH, _LONGEST_GAP, _NOTABLE_GAP = 2, 30, 5
# Seconds: a ping's interval where there is no clock, and the most that two clocks may differ.
_USUAL_INTERVAL, _LONGEST_LAG = 0.1, 30
# No fix is farther from the last than so many metres, plus so many a second. But so many fixes
# in a row that agree among themselves are believed.
_SCATTER, _FASTEST, _CONVINCING = 20, 15, 10
# Metres: two sources are one antenna within the first, and no map reaches beyond the second.
_SAME, _WIDEST_MAP = 5, 1e8


class Course(NamedTuple):
    """places : (pings, 2), or None without any fix; placed : where they hold.

    doubts : the warnings to give, if this source of fixes is the one that is used.
    interval : the usual seconds from ping to ping, or 0 if there is no clock.
    of_ship : whether the places are known to be the ship's, and not the towfish's.
    from_ship : the usual metres from the ship to them, or 0 if that is not known.
    """

    places: Floats | None
    placed: Mask
    in_degrees: bool
    doubts: list[str]
    interval: float = 0
    of_ship: bool = False
    from_ship: float = 0


def navigate(pings: Array, apart: Array, in_degrees: bool, warnings: list[str]) -> Course:
    """The course by the sensor's fixes, else the ship's, else those `apart` from the pings.

    A later source also replaces an earlier one if it agrees with it and covers more pings.
    """
    seconds = _seconds(pings["time"])
    clock, interval = _clock(seconds)
    sources = [_source(clock, clock, pings[name], in_degrees) for name in ("sensor", "ship")]
    for kind in np.unique(apart["source"]):
        fixes = apart[apart["source"] == kind]
        times, doubts = _times_of(fixes, seconds, clock)
        order = np.argsort(times, kind="stable")
        source = _source(clock, times[order], fixes["place"][order], in_degrees)
        sources.append(source._replace(doubts=doubts + source.doubts))
    best = sources[0]
    for other in sources[1:]:
        same = best.places is None or _distance(best, other) < _SAME
        silent = not (best.doubts or best.placed.any())
        if same and (silent or other.placed.sum() > best.placed.sum()):
            best = other
    warnings += best.doubts
    if best.places is not None and not best.placed.all():
        missing = pings["number"][~best.placed]
        warnings.append(
            f"{len(missing):,} of its {len(pings):,} pings, between numbers {missing[0]} and "
            f"{missing[-1]}, have no recent fix. Contacts there have no position."
        )
    distances = [_distance(best, other) for other in sources[1:]]
    from_ship = next((one for one in distances if np.isfinite(one)), None)
    of_ship = best is not sources[0] or (from_ship is not None and from_ship < _SAME)
    from_ship = 0 if of_ship else from_ship or 0
    return best._replace(interval=interval, of_ship=of_ship, from_ship=from_ship)


def filled(values: Floats, known: Mask, length: int | None = None) -> Floats:
    """With each value that is not `known` taken from those around it, or 0 if none is."""
    everyone = np.arange(length or len(values))
    if not known.any():
        return np.zeros(len(everyone))
    return np.asarray(np.interp(everyone, np.flatnonzero(known), values[known]))


def way_between(starts: Floats, ends: Floats, in_degrees: bool) -> Floats:
    """(points, 2): metres east and north, between places in degrees or in metres."""
    return metres_between(starts, ends) if in_degrees else ends - starts


def _seconds(times: Array) -> Floats:
    return np.asarray((times - np.datetime64(0, "ms")) / np.timedelta64(1, "s"))


def _clock(seconds: Floats) -> tuple[Floats, float]:
    """Rising seconds, and their usual step, from times that may be coarse, missing or set back."""
    everyone, known = np.arange(len(seconds)), np.flatnonzero(np.isfinite(seconds))
    known = known[np.diff(seconds[known], prepend=np.nan) != 0]
    rates = np.diff(seconds[known]) / np.diff(known)
    if not (rates > 0).any():
        return everyone * _USUAL_INTERVAL, 0
    usual = np.median(rates[rates > 0])
    # One wrong time makes a step forward beside a step back.
    back = np.pad(rates < 0, 1)
    rates[back[:-2] | back[1:-1] | back[2:]] = usual
    ticks = np.full(len(seconds) - 1, usual)
    ticks[known[0] : known[-1]] = np.repeat(rates, np.diff(known))
    clock = np.r_[0, np.cumsum(ticks)]
    return clock, float(np.median(np.diff(clock)))


def _times_of(fixes: Array, seconds: Floats, clock: Floats) -> tuple[Floats, list[str]]:
    """On `clock`, the times of fixes apart from the pings. Also a warning, if they are a guess."""
    after, own = fixes["after"], _seconds(fixes["time"])
    lags = own - (clock + filled(seconds - clock, np.isfinite(seconds)))[after]
    known, interleaved = np.isfinite(lags) & np.isfinite(seconds).any(), len(set(after)) > 2
    if known.any() and not (interleaved and np.median(np.abs(lags[known])) > _LONGEST_LAG):
        return clock[after] + np.where(known, lags, 0), []
    return clock[after], [
        "its navigation packets and its pings share no clock, so they were matched by their "
        "order in the file. Positions may be late by the navigation's delay."
    ]


def _source(clock: Floats, times: Floats, places: Floats, in_degrees: bool) -> Course:
    """A place at each time of `clock`, from one source's fixes at rising `times`."""
    warnings: list[str] = []
    given = (places != 0).any(axis=1)
    times, places = times[given], places[given]
    # A fix is repeated until the next comes in.
    finite = np.nan_to_num(places).clip(-1e99, 1e99)
    new = (np.diff(finite, axis=0, prepend=np.nan) != 0).any(axis=1)
    times, places, held = times[new], places[new], not new.all()
    good = (np.abs(places) < _WIDEST_MAP).all(axis=1)
    if good.any():
        in_degrees = _in_degrees(times[good], places[good], in_degrees, warnings)
    if in_degrees:
        good &= (np.abs(places) <= (360, 90)).all(axis=1)
    if good.any():
        good[good] = _reachable(times[good], places[good], in_degrees, warnings)
    if not good.all():
        warnings.append(
            f"{np.count_nonzero(~good):,} of its {len(good):,} position fixes are impossible, and "
            f"were dropped.{'' if good.any() else ' Its contacts have no position.'}"
        )
    if not good.any():
        return Course(None, np.zeros(len(clock), bool), in_degrees, warnings)
    times, places = times[good], places[good]
    # A wrong fix may have stood between two repeats of a good one.
    new = np.r_[True, np.diff(places, axis=0).any(axis=1) & (np.diff(times) > 0)]
    times, places = _backdated(times[new]) if held else times[new], places[new]
    if in_degrees:
        places[:, 0] = np.unwrap(places[:, 0], period=360)
    smooth = np.column_stack([_continued(clock, times, one) for one in places.T])
    return Course(smooth, _covered(clock, times, warnings), in_degrees, warnings)


def _in_degrees(times: Floats, places: Floats, stated: bool, warnings: list[str]) -> bool:
    """The unit that the file states, unless most fixes make sense only in the other."""
    fit = (np.abs(places) <= (360, 90)).all(axis=1).mean()
    steps = np.hypot(*np.diff(places, axis=0).T) / np.maximum(np.diff(times), 0.01)
    # A millimetre a second is no survey, and a thousandth of a degree is 111 metres.
    slow, fast = (steps.size and np.median(steps) < 1e-3), (steps.size and np.median(steps) > 0.05)
    if stated and fit < 0.5 and (fast or np.median(np.abs(places).min(axis=1)) > 1e4):
        warnings.append("it states positions in degrees, but they can only be metres.")
        return False
    if not stated and fit > 0.5 and slow:
        warnings.append(
            "it states positions in metres, but they can only be degrees. They were read as "
            "longitude and latitude."
        )
        return True
    return stated


def _reachable(times: Floats, places: Floats, in_degrees: bool, warnings: list[str]) -> Mask:
    """The fixes that a vessel can have reached from its longest unbroken run of them."""

    def too_far(these: Array, those: Array) -> Mask:
        metres = np.hypot(*way_between(places[these], places[those], in_degrees).T)
        return np.asarray(metres > _SCATTER + _FASTEST * np.abs(times[those] - times[these]))

    everyone = np.arange(len(times))
    runs = np.split(everyone, 1 + np.flatnonzero(too_far(everyone[:-1], everyone[1:])))
    longest = max(range(len(runs)), key=lambda i: len(runs[i]))
    kept, jumps = np.isin(everyone, runs[longest]), 0
    for way, others in ((1, runs[longest + 1 :]), (-1, runs[:longest][::-1])):
        last = runs[longest][::way][-1:]
        for run in others:
            jumped = bool(too_far(last, run[::way][:1])[0])
            if not jumped or len(run) >= _CONVINCING:
                kept[run], last, jumps = True, run[::way][-1:], jumps + jumped
    if jumps:
        warnings.append(
            f"its position jumps farther than a vessel can move, at {jumps:,} of its fixes, and "
            "goes on from there. The positions on one side of a jump may be wrong."
        )
    return kept


def _backdated(times: Floats) -> Floats:
    """A repeated fix that is first seen at the start, or after a gap, came in before that."""
    if len(times) < 3:
        return times
    steps = np.diff(times, prepend=-np.inf)
    usual = np.median(steps[1:])
    late = np.flatnonzero((steps[:-1] > usual) & (steps[:-1] + steps[1:] > 1.9 * usual))
    times = times.copy()
    times[late] = np.minimum(times[late], times[late + 1] - usual)
    return times


def _covered(clock: Floats, times: Floats, warnings: list[str]) -> Mask:
    """Where `clock` is near one of the fixes' `times`, or in a short gap between two."""
    usual = min(float(np.median(np.diff(times))), _LONGEST_GAP) if len(times) > 1 else 0
    edges = np.r_[-np.inf, times, np.inf]
    following = np.searchsorted(edges, clock, side="right")
    since, until = clock - edges[following - 1], edges[following] - clock
    near = np.minimum(since, until) <= max(_REACH, 2 * usual)
    bridged = ~near & (since + until <= _LONGEST_GAP)
    if (longest := (since + until)[bridged].max(initial=0)) > _NOTABLE_GAP:
        warnings.append(
            f"its fixes pause for up to {longest:.0f} seconds. Positions there lie on a straight "
            "line between the fixes before and after."
        )
    return np.asarray(near | bridged)


def _continued(clock: Floats, times: Floats, values: Floats) -> Floats:
    """Interpolate between fixes. Beyond them, go on for a while as over their last seconds."""
    if len(times) > 1:
        span, far = min(_REACH, times[-1] - times[0]), 2 * _LONGEST_GAP
        inner = np.interp([times[0] + span, times[-1] - span], times, values)
        first, last = values[[0, -1]] + (values[[0, -1]] - inner) * far / span
        times, values = np.r_[times[0] - far, times, times[-1] + far], np.r_[first, values, last]
    return np.asarray(np.interp(clock, times, values))


def _distance(one: Course, other: Course) -> float:
    """The usual metres between two sources, or infinity if they cannot be compared."""
    both = one.placed & other.placed & (one.in_degrees == other.in_degrees)
    if one.places is None or other.places is None or not both.any():
        return np.inf
    apart = way_between(one.places[both], other.places[both], one.in_degrees)
    return float(np.median(np.hypot(*apart.T)))
