"""Messages name the command's flags. In Python they are to name the parameters."""

import re
from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

from embnorm_cli.errors import EmbnormError

P = ParamSpec("P")
T = TypeVar("T")

_RENAMED = {"I": "eigenvectors", "fail-above": "threshold", "ignore-box": "ignore_boxes"}
_RENAMED_IN_PYTHON = {flag.replace("-", "_"): name for flag, name in _RENAMED.items()}
# Advice that only the command can follow, and what stands in its place.
_REWORDED = {
    " or --stack frames for separate images": "",
    "a movie, --stack bands": "a movie or --stack bands",
    "--stack traces or frames": "--stack traces",
    "Use --stack frames to take its frames one by one": "Pass its frames one by one",
    "give it to `embnorm fit`": "give it to fit",
    "Use TOP,LEFT,BOTTOM,RIGHT in": "Use (TOP, LEFT, BOTTOM, RIGHT) in",
}
_FLAG = re.compile(
    r"(?<![\w/-])--([A-Za-z][a-z-]*)"
    r"(?: (\d[\d.]*(?<!\.)(?![,:\d])|traces|bands|paper|auto|none|image-v2))?"
)


def in_python(text: str) -> str:
    """Such as eigenvectors=20 for --I 20."""
    for advice, ours in _REWORDED.items():
        text = text.replace(advice, ours)

    def parameter(flag: re.Match[str]) -> str:
        name, value = _RENAMED.get(flag[1], flag[1].replace("-", "_")), flag[2]
        return (
            name
            if value is None
            else f'{name}="{value}"'
            if value[0].isalpha()
            else f"{name}={value}"
        )

    return _FLAG.sub(parameter, text)


def naming_parameters(function: Callable[P, T]) -> Callable[P, T]:
    """Reword the errors of a public function."""

    @wraps(function)
    def call(*arguments: P.args, **options: P.kwargs) -> T:
        for flag in options.keys() & _RENAMED_IN_PYTHON.keys():
            raise TypeError(
                f"{function.__name__}() calls {flag} '{_RENAMED_IN_PYTHON[flag]}'. Use that name."
            )
        try:
            return function(*arguments, **options)
        except EmbnormError as error:
            error.args = (in_python(str(error)),)
            raise

    return call
