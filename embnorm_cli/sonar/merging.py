"""An object that several side-scan lines saw is one contact."""

import math
from collections.abc import Sequence

from embnorm_cli.reports.record import Record

# Two sightings may lie so many metres apart, plus half of the shorter one's length.
_APART = 5
# An object seems at most so many times longer from one side than from another.
_LONGER = 4
_EARTH = 6_371_000


def merged(contacts: Sequence[Record]) -> list[Record]:
    """Fold into each contact the strongest like one near it from each other line.

    `contacts` come strongest first. One that took in others has them as `others`, and their
    inputs as `also_in`.
    """
    places = {i: place for i, one in enumerate(contacts) if (place := _place(one))}
    if len({contacts[i]["input"] for i in places}) < 2:
        return list(contacts)
    from scipy.spatial import KDTree

    numbers, tree = list(places), KDTree(list(places.values()))
    kept: list[Record] = []
    folded: set[int] = set()
    for i, contact in enumerate(contacts):
        if i in folded:
            continue
        others: dict[str, Record] = {}
        near = tree.query_ball_point(places[i], _reach(contact)) if i in places else ()
        for j in sorted(numbers[n] for n in near):
            other = contacts[j]
            if j <= i or j in folded or other["input"] in (contact["input"], *others):
                continue
            shorter, longer = sorted((contact["length"], other["length"]))
            if longer <= _LONGER * shorter and math.dist(places[i], places[j]) <= _reach(other):
                others[other["input"]] = other
                folded.add(j)
        more = {"also_in": "; ".join(others), "others": list(others.values())} if others else {}
        kept.append(contact | more)
    return kept


def _reach(contact: Record) -> float:
    return float(_APART + contact["length"] / 2)


def _place(contact: Record) -> tuple[float, float, float] | None:
    """In metres, for a contact of a side-scan line that has a position and a size."""
    if "ping" not in contact or contact["unit"] != "m":
        return None
    if "latitude" in contact:
        north, east = math.radians(contact["latitude"]), math.radians(contact["longitude"])
        radius = _EARTH * math.cos(north)
        return radius * math.cos(east), radius * math.sin(east), _EARTH * math.sin(north)
    # Places in an unnamed system get a plane of their own, clear of the globe.
    return (contact["map_x"], contact["map_y"], 2 * _EARTH) if "map_x" in contact else None
