"""The one table in which the core names the subjects. It loads one only when it is called for.

The core asks `provided(role, *occasions)`. An occasion is a flag that was given, a scene's `sort`,
a format's name, or a field of a record. These are the roles, and the files that ask for them:

    reader                           files/read.py
    scorer, gate, first pass         run/choosing.py, run/profile.py
    check, outputs                   run/scenes.py, run/outputs.py
    presets, prepare, method, water  image/presets.py, detect.py, scorer.py, judging.py
    is sweep, sweep                  image/presets.py
    overlay, traces                  image/scorer.py, api/detector.py
    ranking, contacts                findings/contacts.py
    wording, merge                   reports/wording.py, reports/tables.py
    drift                            cli/live.py
"""

from collections.abc import Mapping
from pathlib import Path
from pkgutil import resolve_name
from typing import Any, NamedTuple

from embnorm_cli.options import READING, Option, require_positive, require_switch


class Output(NamedTuple):
    """A file that is written for a scene.

    usual : the sorts of scene that get it unasked; None is all.
    needs : what an input must be to have it, in words; None if any can.
    brings : the endings of files that come with it, by their names in the record.
    """

    ending: str
    usual: tuple[str, ...] | None = None
    needs: str | None = None
    brings: Mapping[str, str] = {}


class PresetName(NamedTuple):
    """line : in the help; one that has none is only for stored files.

    flag : that of the comparison whose recipe it is.
    """

    line: str = ""
    flag: str | None = None
    replaced_by: str | None = None


class Subject(NamedTuple):
    """roles : for a role and an occasion, the module in `package` and the name in it."""

    package: str
    roles: Mapping[tuple[str, str], str]
    options: Mapping[str, Option] = {}
    outputs: Mapping[str, Output] = {}
    presets: Mapping[str, PresetName] = {}


CELLS = "Cells in movies"
SUBJECTS = (
    Subject(
        "cells",
        {
            ("presets", "movie"): "views:PRESETS",
            ("method", "movie"): "detect:detect",
            ("overlay", "movie"): "outputs:overlay",
            ("outputs", "movie"): "outputs:writers",
            ("traces", "movie"): "outputs:traces",
            ("wording", "movie"): "wording",
            ("scorer", "--rois"): "given:choose",
            ("check", "--frame-rate"): "traces:warn_of_unused_rate",
        },
        options={
            "rois": Option(
                "--rois",
                "FILE",
                "Write the traces of your own outlines, and search for no cells. FILE is an "
                "ImageJ ROI set (.zip), one .roi or a label image.",
                CELLS,
                "outputs",
                Path,
            ),
            "frame_rate": Option(
                "--frame-rate",
                "HZ",
                "Frames per second. Fills the traces' time column if the file stores no times.",
                CELLS,
                "outputs",
                float,
                check=require_positive,
            ),
        },
        outputs={
            "traces": Output(
                "traces.csv",
                ("movie",),
                "a movie",
                {"traces_figure": "traces.png", "cells": "cells.csv"},
            )
        },
        presets={
            "movie-v2": PresetName("Cells in a calcium movie. Default for movies."),
            "movie-v1": PresetName(),
        },
    ),
    Subject(
        "sonar",
        {
            ("reader", "XTF"): "xtf:open_file",
            ("prepare", "--ignore-water"): "water:without_water",
            # Any picture may be one of a sweep.
            ("water", "image"): "water:black_water",
            ("is sweep", "image"): "side_scan:is_sweep",
            ("sweep", "image"): "side_scan:for_sweeps",
            ("ranking", "image"): "side_scan:side_scan_of",
            ("ranking", "sonar"): "side_scan:side_scan_of",
            ("contacts", "sonar"): "contacts:contacts_of",
            ("outputs", "sonar"): "xtf:writers",
            ("merge", "ping"): "merging:merged",
        },
        options={
            "ignore_water": Option(
                "--ignore-water",
                None,
                "Leave out a sonar picture's water column.",
                READING,
                "graph",
                bool,
                default=False,
                check=require_switch,
                since=2,
            )
        },
        outputs={"waterfall": Output("waterfall.png", ("sonar",), "a raw sonar line (XTF)")},
    ),
    Subject(
        "parts",
        {
            ("gate", "model"): "choosing:stored",
            ("scorer", "--reference"): "choosing:references",
            ("scorer", "--together"): "choosing:together",
            ("first pass", "--together"): "together.first_pass:with_standings",
            ("drift", "alignment"): "drift:LightDrift",
        },
        presets={
            "reference-v2": PresetName(
                "Distance from clean images. Default with --reference.", "--reference"
            ),
            "together-v2": PresetName(
                "Distance from the other images. Default with --together.", "--together"
            ),
            "reference-v1": PresetName(replaced_by="reference-v2"),
            "together-v1": PresetName(replaced_by="together-v2"),
        },
    ),
    Subject("screenshots", {("wording", "change"): "wording"}),
)
_PLACES = {
    key: f"embnorm_cli.{subject.package}.{place}"
    for subject in SUBJECTS
    for key, place in subject.roles.items()
}


def provided(role: str, *occasions: object) -> Any:
    """What a subject provides for `role` on one of these occasions; or else None.

    Of several, the first in the table counts.
    """
    places = (to for (one, when), to in _PLACES.items() if one == role and when in occasions)
    return next(map(resolve_name, places), None)
