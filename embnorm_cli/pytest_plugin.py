"""The pytest fixture `embnorm_baseline`, and the option `--embnorm-update`.

pytest loads this module in every suite, so numpy is imported only when a picture is checked.
"""

import hashlib
import io
import itertools
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pytest

from embnorm_cli.errors import InputError

_UPDATE, _WROTE = "--embnorm-update", "embnorm wrote"
_LONGEST_NAME = 100
_CHANNELS = ((), (1,), (2,), (3,), (4,))


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.getgroup("embnorm").addoption(
        _UPDATE, action="store_true", help="Replace changed baselines, and add new ones."
    )


def pytest_terminal_summary(terminalreporter: Any) -> None:
    """List the baselines that were written. Reports carry them, also from the workers of xdist."""
    for report in itertools.chain(*terminalreporter.stats.values()):
        if getattr(report, "when", None) == "teardown":
            for name, path in report.user_properties:
                if name == _WROTE:
                    terminalreporter.write_line(f"{_WROTE} {path}")


@pytest.fixture
def embnorm_baseline(
    request: pytest.FixtureRequest, tmp_path_factory: pytest.TempPathFactory
) -> Callable[..., None]:
    """embnorm_baseline(picture, name=None, *, exact=False, ignore=None) fails if it has changed.

    The picture is a path, an array, PNG bytes, a Pillow image or a Matplotlib figure. Its baseline
    lies in baselines/ beside the test's file. --embnorm-update writes it.
    """
    # The chain has the classes, and unlike the test's ID it has no group of xdist.
    classes = [node.name for node in request.node.listchain() if isinstance(node, pytest.Class)]
    test = ".".join([*classes, request.node.name])
    folder = request.path.parent / "baselines" / request.path.stem
    updating, unnamed, used = request.config.getoption(_UPDATE), itertools.count(1), set()

    def check(
        picture: Any, name: str | None = None, *, exact: bool = False, ignore: Any = None
    ) -> None:
        __tracebackhide__ = True
        from embnorm_cli.api import compare

        label = str(next(unnamed) if name is None else name)
        stem = _file_stem(test if label == "1" else f"{test}-{label}")
        if stem in used:
            raise ValueError(f"this test has two pictures named {label!r}. Rename one.")
        used.add(stem)
        content, suffix = _as_file(picture)
        shot = tmp_path_factory.mktemp("embnorm") / f"{stem}{suffix}"
        shot.write_bytes(content)
        baseline = folder / shot.name
        is_new = not os.path.lexists(baseline)
        # A new picture is compared with itself, so that no unreadable one becomes a baseline.
        found = compare(shot, shot if is_new else baseline, exact=exact, ignore=ignore)
        if not (is_new or found.anomalous):
            return
        if updating:
            from embnorm_cli.files.atomic import write_files

            write_files({baseline: lambda file: file.write(content)})
            request.node.user_properties.append((_WROTE, str(baseline)))
            return
        lines = ["the picture has no baseline" if is_new else f"the picture has {found}"]
        lines += [f"baseline: {baseline}", f"picture:  {shot}"]
        if not is_new:
            overlay = shot.with_name(f"{stem}_overlay.png")
            overlay.write_bytes(_as_file(found._overlay())[0])
            lines.append(f"overlay:  {overlay}")
        raise AssertionError("\n".join([*lines, f"To accept the picture, run pytest {_UPDATE}."]))

    return check


def _file_stem(name: str) -> str:
    """A name that every file system takes, and tells from all others even if it ignores case."""
    safe = re.sub(r"[^\w.\[\]-]|\.(?=ignore$)", "_", name, flags=re.ASCII)[:_LONGEST_NAME]
    if safe.lower() == name:
        return name
    return f"{safe}-{hashlib.sha256(ascii(name).encode()).hexdigest()[:8]}"


def _as_file(picture: Any) -> tuple[bytes, str]:
    """The content and the suffix of a file that holds the picture."""
    if isinstance(picture, str | os.PathLike):
        return Path(picture).read_bytes(), Path(picture).suffix.lower() or ".png"
    if isinstance(picture, bytes | bytearray | memoryview):
        return bytes(picture), ".png"
    if save := getattr(picture, "savefig", None) or getattr(picture, "save", None):
        save(file := io.BytesIO(), format="png")
        return file.getvalue(), ".png"
    import imagecodecs
    import numpy as np

    from embnorm_cli.screenshots.reading import in_8_bits

    pixels = np.asarray(picture)
    if pixels.dtype.kind not in "buif" or pixels.ndim < 2 or pixels.shape[2:] not in _CHANNELS:
        raise InputError(
            f"this {type(picture).__name__} of shape {pixels.shape} is not a picture",
            "Pass a path, PNG bytes, a figure, or an array with up to 4 channels.",
        )
    pixels = pixels if pixels.dtype == np.uint16 else in_8_bits(pixels)
    return bytes(imagecodecs.png_encode(np.ascontiguousarray(pixels))), ".png"
