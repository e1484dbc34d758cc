"""The model file: a ZIP of JSON, NumPy arrays and JPEG pictures. Nothing is pickled."""

import hashlib
import io
import json
import math
import zipfile
import zlib
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.lib import format as npy
from PIL import Image

from embnorm_cli import __version__
from embnorm_cli.errors import InputError, in_python, naming
from embnorm_cli.files.signatures import MAX_MEGAPIXELS, unreadable
from embnorm_cli.image.views.canvas import Canvas
from embnorm_cli.network.graph import WIDTH
from embnorm_cli.network.tokens import CELL
from embnorm_cli.options import parse_boxes, require_positive, require_share, require_whole
from embnorm_cli.parts import baseline_v1
from embnorm_cli.parts.body import Body
from embnorm_cli.parts.looks import LAYERS, Look, TokenAxes
from embnorm_cli.parts.model import Bank, Findings, Member, Model
from embnorm_cli.parts.page import PAGE_RECIPES, Page
from embnorm_cli.parts.placing import Placing, Window
from embnorm_cli.parts.pose import Limits, Pose, Template
from embnorm_cli.parts.recipe import REFERENCE_V2, Recipe
from embnorm_cli.parts.reference_v1 import FIRST_STAGE, REFERENCE_V1, FrameStage
from embnorm_cli.parts.stage import Stage
from embnorm_cli.parts.unseen import Palette
from embnorm_cli.scene import MOST_CHANNELS
from embnorm_cli.settings import OPTIONS, Settings
from embnorm_cli.support.arrays import Array

FORMAT, VERSION = "embnorm-model", 3
_DOCUMENT = "model.json"
# The entry for a rendered page, by whether all references are that one picture.
_PAGES = {False: "typical.png", True: "only.png"}
# The boxes are stored with the ignore mask.
_READING = [
    n for n, option in OPTIONS.items() if option.shapes == "reading" and n != "ignore_boxes"
]
# Far above what a fit writes, and far below what would hurt.
_MOST_BYTES, _MOST_CELLS = 200_000_000, 10_000
_AGAIN, _UPGRADE = "Restore it, or run `embnorm fit` again.", "Upgrade embnorm."
RECIPES = {recipe.name: recipe for recipe in (REFERENCE_V1, REFERENCE_V2)}


def write_model(file: BinaryIO, model: Model) -> None:
    """The same model always gives the same bytes."""
    bank, stage = model.bank, model.bank.stage
    document = {
        "format": FORMAT,
        "version": VERSION,
        "embnorm": __version__,
        "recipe": bank.recipe.name,
        "page_recipe": stage.page and stage.page.recipe,
        "threshold": model.threshold,
        "reading": {name: getattr(model.reading, name) for name in _READING},
        "images": {"shape": stage.canvas.shape, "one_size": model.one_size, "types": model.types},
        "canvas": {"size": stage.canvas.size, "holey": stage.holey, "step": bank.axes.step},
        "stage": {
            "drawn": stage.drawn,
            "dropout": stage.dropout,
            "hole": stage.hole,
            "placed": bool(stage.placing),
            "one_page": stage.page and stage.page.only,
            "size": stage.size,
            "as_a_whole": stage.flats is None if stage.drawn else stage.ground is not None,
        },
        "ignore": {"mask": stage.ignore is not None, "boxes": stage.boxes},
        "references": [member.name for member in bank.members],
        "votes": bank.votes,
        "examples": bank.examples,
        "fit": model.findings._asdict(),
    }
    palette, placing, body = stage.palette, stage.placing, bank.body
    arrays = {
        "range": np.array([stage.canvas.low, stage.canvas.high], "<f8"),
        "template": stage.template,
        "palette": palette and palette.colours,
        "reach": palette and [palette.limit],
        "flats": stage.flats,
        "ground": stage.ground,
        "planes": placing and placing.template.planes,
        "placing": placing and [*placing.limits, *placing.window.pose, *placing.window[1:]],
        "body": body and np.vstack([body.margins, body.traits]),
        "mean": bank.axes.mean,
        "axes": bank.axes.matrix,
        "tokens": np.array([member.look.tokens for member in bank.members]),
        "colours": np.array([member.look.colours for member in bank.members]),
        **{f"tolerance{i}": one for i, one in enumerate(bank.tolerances)},
        "ignore": None if stage.ignore is None else np.packbits(stage.ignore),
    }
    contents = {_DOCUMENT: json.dumps(document, indent=1, allow_nan=False).encode()}
    for name, array in arrays.items():
        if array is not None:
            np.save(buffer := io.BytesIO(), np.ascontiguousarray(array), allow_pickle=False)
            contents[f"{name}.npy"] = buffer.getvalue()
    if stage.page:
        contents[_PAGES[stage.page.only]] = stage.page.png
    contents |= {f"picture{i}.jpg": member.picture for i, member in enumerate(bank.members)}
    with zipfile.ZipFile(file, "w") as archive:
        for name, data in contents.items():
            # A ZipInfo has a fixed date.
            archive.writestr(zipfile.ZipInfo(name), data, zipfile.ZIP_DEFLATED, compresslevel=1)


def read_model(path: Path, limit: float | None = None) -> tuple[Model, str]:
    """With the SHA-256 of the file that was read, even if a fit replaces it meanwhile.

    Refuses whatever no fit could have written, and images of over `limit` megapixels.
    """
    try:
        with path.open("rb") as file:
            model = _read(file, limit or MAX_MEGAPIXELS)
            file.seek(0)
            return model, hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise unreadable(error) from None


def _read(file: BinaryIO, limit: float) -> Model:
    try:
        with zipfile.ZipFile(file) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > _MOST_BYTES:
                raise ValueError("it declares more data than any model holds")
            held = _DOCUMENT in archive.namelist()
            document: Any = json.loads(_bytes(archive, _DOCUMENT)) if held else None
            if not (refusal := _refusal(document, limit)):
                with naming({}):  # A stored setting is no flag that the user gave.
                    return _parse(document, archive)
    except InputError as error:
        cause = error.cause
    except KeyError as error:
        cause = f"{error.args[0]} is missing"
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError):
        cause = "it is cut short, or its bytes have changed"
    # Parsers of JSON, ZIP, NumPy headers and JPEG each have exceptions of their own.
    except Exception as error:
        cause = str(error).rstrip(".")
    else:
        raise refusal
    raise InputError(f"the model is damaged: {cause[:160]}", _AGAIN)


def _refusal(document: Any, limit: float) -> InputError | None:
    """If the file is whole, but not one that we read."""
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        return InputError("this is not an embnorm model", "Make one with `embnorm fit`.")
    require_whole("version", version := document["version"], 1)
    if version > VERSION:
        cause = f"the model has version {version}, and this embnorm reads up to {VERSION}"
        return InputError(cause, _UPGRADE)
    if (recipe := document["recipe"]) not in tuple(RECIPES):
        return InputError(f"this embnorm does not know the recipe {recipe!r}", _UPGRADE)
    if (recipe := document.get("page_recipe")) not in (None, *PAGE_RECIPES):
        return InputError(f"this embnorm does not know the recipe {recipe!r}", _UPGRADE)
    height, width = document["images"]["shape"]
    for side in (height, width):
        require_whole("a side", side, 1)
    if height * width <= 1e6 * limit:
        return None
    cause = f"the model is for images of {width}x{height}, above the limit of {limit:g} megapixels"
    if in_python():
        return InputError(cause, "Fit it on smaller images.")
    way_out = "If that size is right, raise --max-megapixels."
    return InputError(cause, way_out, option="--max-megapixels")


def _bytes(archive: zipfile.ZipFile, name: str) -> bytes:
    """No more than the entry declares is ever unpacked."""
    if name not in archive.namelist():
        raise KeyError(repr(name))
    entry = archive.getinfo(name)
    if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError(f"{name} is packed in an unknown way")
    with archive.open(entry) as file:
        return file.read(entry.file_size + 1)


def _parse(document: dict[str, Any], archive: zipfile.ZipFile) -> Model:
    if document["version"] < 3:
        document = document | {"votes": 1, "examples": 0, "page_recipe": baseline_v1.NAME}
    require_positive("threshold", document["threshold"])
    require_positive("step", document["canvas"]["step"])
    recipe = RECIPES[document["recipe"]]
    stage, names = _stage(document, archive, recipe), _texts(document["references"])
    rows, columns = (side // CELL for side in stage.size)
    coarse, fine = (rows, columns), (2 * rows, 2 * columns)
    width, features = WIDTH * len(LAYERS), stage.template.shape[2] + 2
    axes = TokenAxes(
        _array(archive, "mean", "<f4", (width,)),
        _array(archive, "axes", "<f4", (width, recipe.dims)),
        float(document["canvas"]["step"]),
    )
    tokens = _array(archive, "tokens", "i1", (len(names), *coarse, recipe.dims))
    colours = _array(archive, "colours", "<f2", (len(names), features, *fine))
    members = []
    for i, name in enumerate(names):
        picture = _bytes(archive, f"picture{i}.jpg")
        if Image.open(io.BytesIO(picture), formats=["JPEG"]).size[::-1] != stage.size:
            raise ValueError(f"picture{i}.jpg has another size than its canvas")
        members.append(Member(name, Look(tokens[i], colours[i]), picture))
    grids = (coarse, coarse, coarse, fine)
    tolerances = [_array(archive, f"tolerance{i}", "<f4", grid) for i, grid in enumerate(grids)]
    if min(one.min() for one in tolerances) <= 0:
        raise ValueError("a tolerance is not above 0")
    images, threshold = document["images"], float(document["threshold"])
    body = None
    if stage.ground is not None:
        stored = _array(archive, "body", "<f8", (-1, features - 1))
        body = Body(stored[1:], stored[0])
        if not len(body.traits) or body.margins.min() <= 0:
            raise ValueError("the part has no colour and size")
    votes, examples = document["votes"], document["examples"]
    require_whole("votes", votes, 1)
    require_whole("examples", examples, 0)
    if votes + examples > len(members):
        raise ValueError("it has too few references")
    bank = Bank(stage, axes, members, tolerances, votes, examples, body)
    types, given = _texts(images["types"]), {n: document["reading"][n] for n in _READING}
    reading = Settings(ignore_boxes=stage.boxes).updated(given)
    one_size, findings = _flag(images["one_size"]), _findings(document["fit"])
    return Model(bank, reading, threshold, one_size, types, findings)


def _stage(document: dict[str, Any], archive: zipfile.ZipFile, recipe: Recipe) -> Stage:
    (height, width), (rows, columns) = document["images"]["shape"], document["canvas"]["size"]
    first: dict[str, Any] = FIRST_STAGE | {"size": (rows, columns)}
    own = first if document["version"] == 1 else document["stage"]
    tall, wide = own["size"]
    for side in (rows, columns, tall, wide):
        require_whole("a side", side, 1)
    too_large = tall * wide > _MOST_CELLS * CELL**2
    if tall % CELL or wide % CELL or too_large or rows * columns > max(height * width, tall * wide):
        raise ValueError("its image size is impossible")
    low, high = _array(archive, "range", "<f8", (2, -1))
    if not (low.size and (high > low).all()):
        raise ValueError("its range is empty")
    channels = 3 if len(low) == 1 else min(len(low), MOST_CHANNELS)
    ignore = None
    if _flag(document["ignore"]["mask"]):
        bits = _array(archive, "ignore", "u1", (math.ceil(height * width / 8),))
        ignore = np.unpackbits(bits, count=height * width).reshape(height, width).view(bool)
    stage = (FrameStage if recipe is REFERENCE_V1 else Stage)(
        recipe,
        Canvas((height, width), (rows, columns), low, high),
        _array(archive, "template", "u1", (tall, wide, channels)),
        ignore,
        parse_boxes(document["ignore"]["boxes"]),
        _flag(document["canvas"]["holey"]),
    )
    stage = _with_alignment(stage, own, archive)
    as_a_whole = document["version"] > 2 and _flag(own["as_a_whole"])
    if stage.drawn and not as_a_whole:
        stage = replace(stage, flats=_array(archive, "flats", "u1", (-1, channels)))
    elif as_a_whole and not stage.drawn:
        stage = replace(stage, ground=_array(archive, "ground", "?", (tall // CELL, wide // CELL)))
    if (only := own["one_page"]) is not None:
        png = _bytes(archive, _PAGES[_flag(only)])
        if Image.open(io.BytesIO(png), formats=["PNG"]).size != (width, height):
            raise ValueError("its page has another size than its images")
        if document["page_recipe"] is None:
            raise ValueError("its page has no recipe")
        stage = replace(stage, page=Page(png, only, document["page_recipe"]))
    return stage


def _with_alignment(stage: Stage, own: dict[str, Any], archive: zipfile.ZipFile) -> Stage:
    read, channels = partial(_array, archive), stage.template.shape[2]
    drawn, placed, hole, dropout = (own[k] for k in ("drawn", "placed", "hole", "dropout"))
    if not (isinstance(drawn, bool) and isinstance(placed, bool) and 0 < hole < 2**31):
        raise ValueError("its alignment settings are impossible")
    dropout = None if dropout is None else float(dropout)
    stage = replace(stage, drawn=drawn, hole=int(hole), dropout=dropout)
    if drawn or placed:
        colours = read("palette", "<f4", (-1, channels + 1))
        stage = replace(stage, palette=Palette(colours, float(read("reach", "<f8", (1,))[0])))
        if not (len(colours) and stage.palette and stage.palette.limit > 0):
            raise ValueError("its palette is empty")
    if not placed:
        if stage.size != stage.canvas.size:
            raise ValueError("its image size is impossible")
        return stage
    planes = read("planes", "<f4", (2, *stage.small_size))
    angle, shift, *pose, height, width = read("placing", "<f8", (7,)).tolist()
    if min(angle, shift, height, width) <= 0 or min(height, width) > 10 or height * width < 1e-5:
        raise ValueError("its window is impossible")
    template, window = Template(planes, stage.canvas.shape), Window(Pose(*pose), height, width)
    return replace(stage, placing=Placing(template, Limits(angle, shift), window))


def _findings(stored: dict[str, Any]) -> Findings:
    found = Findings(*((Findings._field_defaults | stored)[name] for name in Findings._fields))
    require_whole("images", found.images, 1)
    require_whole("copies", found.copies, 0)
    require_whole("added", found.added, 0)
    require_whole("weakest_spot", found.weakest_spot or 1, 1)
    require_positive("jpeg_step", found.jpeg_step or 1)
    require_share("rate", found.rate or 0.5, example=0.05)
    if not all(0 <= score < math.inf for score in found.scores):
        raise ValueError("a reference's score is not a number")
    return found._replace(set_aside=list(map(str, found.set_aside)))


def _array(archive: zipfile.ZipFile, name: str, dtype: str, shape: tuple[int, ...]) -> Array:
    """The header is only compared, so that it cannot make us reserve memory. -1 is any length."""
    file = io.BytesIO(_bytes(archive, f"{name}.npy"))
    npy.read_magic(file)
    declared, by_columns, kind = npy.read_array_header_1_0(file)
    fits = len(declared) == len(shape) and all(
        wanted in (found, -1) for found, wanted in zip(declared, shape, strict=True)
    )
    if not fits or by_columns or kind != np.dtype(dtype):
        raise ValueError(f"{name}.npy declares an array of another size or type than it must have")
    array = np.frombuffer(file.read(), kind).reshape(declared)
    if not np.isfinite(array).all():
        raise ValueError(f"{name}.npy holds NaN")
    return array


def _texts(values: Any) -> list[str]:
    if not (isinstance(values, list) and values and all(isinstance(one, str) for one in values)):
        raise ValueError("a list of names is empty or holds something else")
    return values


def _flag(value: Any) -> bool:
    if not isinstance(value, bool):
        raise ValueError(f"{value!r} stands where true or false must")
    return value
