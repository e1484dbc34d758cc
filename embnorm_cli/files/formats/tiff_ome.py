"""Where the planes of an OME-TIFF lie, if they are not simply all in the file."""

import math
from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np
from tifffile import TiffFile

from embnorm_cli.errors import InputError
from embnorm_cli.files.formats.tiff_layouts import Layout, complete_part
from embnorm_cli.support.text import plural

Place = tuple[int, int, int]
_MOST_PLANES = 10**7


def ome_layout(tiff: TiffFile, path: Path, stack: str | None) -> Layout | None:
    """The images that have a plane in this file. None if it is no such set, or is all here."""
    if not tiff.pages.first.is_ome:
        return None
    try:
        root = ElementTree.fromstring(tiff.pages.first.description)
        own = {root.get("UUID")} - {None}
        root = _described_by(root, path) if stack == "traces" else root
    except ElementTree.ParseError:
        return None
    pages, images = len(tiff.pages), root.findall("{*}Image/{*}Pixels")
    listed = [dict(_planes(pixels, path, own, pages)) for pixels in images]
    files = {name for planes in listed for name, _ in planes.values()}
    absent = {name for name in files - {path} if not name.is_file()}
    present = [
        {
            place: (name, page)
            for place, (name, page) in planes.items()
            if name not in absent and (name != path or page < pages)
        }
        for planes in listed
    ]
    planned = [math.prod(_sizes(pixels).values()) for pixels in images]
    if path not in files or (files == {path} and list(map(len, present)) == planned):
        return None
    ours = [i for i, planes in enumerate(present) if any(n == path for n, _ in planes.values())]
    table: dict[Place, tuple[Path, int]] = {}
    start = 0
    for i in ours:  # Separate images lie side by side, as slices do.
        table |= {(t, start + z, c): where for (t, z, c), where in present[i].items()}
        start += _sizes(images[i])["Z"]
    if not table:
        return None
    warnings = []
    if absent:
        warnings.append(
            f"{plural(len(absent), 'file')} of its set cannot be found, such as "
            f"{min(absent).name}. What is there was used."
        )
    used, whole = (
        int(np.prod([len(axis) for axis in complete_part(table)])),
        sum(planned[i] for i in ours),
    )
    if used < whole:
        warnings.append(f"only {used} of its {whole} planned planes are there, and were used.")
    return Layout(table, tuple(warnings))


def _described_by(root: Element, path: Path) -> Element:
    """The metadata of the set, where this file only points to the companion file that has them."""
    pointer = root.find("{*}BinaryOnly")
    name = "" if pointer is None else pointer.get("MetadataFile", "")
    companion = _beside(path, name)
    if name.lower().endswith((".ome", ".xml")) and companion.is_file():
        return ElementTree.parse(companion).getroot()
    return root


def _beside(path: Path, name: str) -> Path:
    """Only the names of files in the same folder are followed."""
    return path.parent / name.replace("\\", "/").rpartition("/")[2]


def _sizes(pixels: Element) -> dict[str, int]:
    """In planes, slowest axis first. The samples of a colour pixel share one plane."""
    order = pixels.get("DimensionOrder", "XYCZT")[:1:-1]
    sizes = {axis: int(pixels.get(f"Size{axis}", 1)) for axis in order}
    channel = pixels.find("{*}Channel")
    sizes["C"] = max(
        1, sizes["C"] // int(1 if channel is None else channel.get("SamplesPerPixel", 1))
    )
    if math.prod(sizes.values()) > _MOST_PLANES:
        raise InputError("its OME header plans more planes than can be read", "Export a part.")
    return sizes


def _planes(
    pixels: Element, path: Path, own: set[str | None], pages: int
) -> Iterator[tuple[Place, tuple[Path, int]]]:
    sizes = _sizes(pixels)
    shape, total = tuple(sizes.values()), math.prod(sizes.values())
    for data in pixels.findall("{*}TiffData"):
        uuid = data.find("{*}UUID")
        name = None if uuid is None or uuid.text in own else uuid.get("FileName")
        file = _beside(path, name) if name else path
        firsts = [int(data.get(f"First{axis}", 0)) for axis in sizes]
        if not all(0 <= first < size for first, size in zip(firsts, shape, strict=True)):
            continue
        start, page = int(np.ravel_multi_index(firsts, shape)), int(data.get("IFD", 0))
        count = int(
            data.get("PlaneCount") or data.get("NumPlanes") or ("IFD" in data.attrib or total)
        )
        count = min(count, total - start, pages if file == path else total)
        at = dict(zip(sizes, np.unravel_index(start + np.arange(count), shape), strict=True))
        for i, place in enumerate(zip(*(at[axis].tolist() for axis in "TZC"), strict=True)):
            yield place, (file, page + i)
