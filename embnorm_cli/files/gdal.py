"""Open a file with one named driver of GDAL, so that no content can point it elsewhere."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import rasterio

from embnorm_cli.support.arrays import Array

if TYPE_CHECKING:
    from tifffile import TiffFrame, TiffPage

logging.getLogger("rasterio").addHandler(logging.NullHandler())
_OPTIONS = {"GDAL_CACHEMAX": 64, "GDAL_ERROR_ON_LIBJPEG_WARNING": True, "PROJ_NETWORK": "OFF"}


@contextmanager
def opened(path: Path, driver: str, page: "TiffPage | TiffFrame | None" = None) -> Iterator[Any]:
    """The data set; of a TIFF, that of one `page`.

    Never ask it for masks, overviews or its list of files: GDAL would open those with any driver.
    """
    with ExitStack() as cleanup:
        cleanup.enter_context(warnings.catch_warnings())
        warnings.simplefilter("ignore")
        cleanup.enter_context(rasterio.Env(**_OPTIONS))
        name = str(_plainly_named(path.absolute(), cleanup))
        name = name if page is None else f"GTIFF_DIR:{_directory(page)}:{name}"
        yield cleanup.enter_context(rasterio.open(name, driver=driver))


def pixels_of(dataset: Any, bands: list[int] | None = None) -> Array:
    """(rows, columns, bands), as stored. `bands` picks some, counted from 0."""
    return np.asarray(dataset.read(bands and [band + 1 for band in bands])).transpose(1, 2, 0)


def _directory(page: "TiffPage | TiffFrame") -> str:
    """On Windows, GDAL reads an offset as 32 bits with a sign, so a far page goes by its number.

    That is slower, since GDAL walks through the pages before it. A page within another has none.
    """
    if page.offset < 2**31 or page.is_subifd:
        return f"off:{page.offset}"
    return str(page.index + 1)


def _plainly_named(path: Path, cleanup: ExitStack) -> Path:
    """GDAL takes only UTF-8. A file of another name is reached through links."""
    try:
        str(path).encode()
    except UnicodeEncodeError:
        from tempfile import TemporaryDirectory

        from embnorm_cli.files.beside import companions

        folder = Path(cleanup.enter_context(TemporaryDirectory()))
        for one in (path, *companions(path)):
            (folder / f"image{one.name.removeprefix(path.stem)}").symlink_to(one)
        return folder / f"image{path.suffix}"
    return path
