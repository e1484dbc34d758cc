"""The overlay of a screenshot: a box around each finding, and no tint."""

from collections.abc import Sequence

from embnorm_cli.pictures.display import display_image
from embnorm_cli.scene import Scene
from embnorm_cli.support.arrays import Array
from embnorm_cli.support.terms import Box

# Few pages are magenta, and a white rim sets the line off from those that are.
_LINE, _RIM = (255, 0, 200), (255, 255, 255)


def boxed(scene: Scene, boxes: Sequence[Box]) -> Array:
    """8-bit RGB. The lines lie just outside the boxes, so that each change stays in sight."""
    shown = display_image(scene)
    width = 1 if min(scene.shape) < 64 else 2 if min(scene.shape) < 1000 else 3
    # A neighbour's line must not hide a finding. But one box inside another still gets its line.
    insides = [
        (area := shown[box[0] : box[2], box[1] : box[3]], area.copy())
        for box in boxes
        if not any(_holds(box, other) for other in boxes)
    ]
    for colour, reach in ((_RIM, width + 1), (_LINE, width)):
        for box in boxes:
            _frame(shown, box, reach, colour)
    for area, untouched in insides:
        area[:] = untouched
    height, across = scene.shape
    if (0, 0, height, across) in boxes:
        # It has no outside, so the picture's outermost pixels give way.
        _frame(shown, (1, 1, height - 1, across - 1), 1, _LINE)
    return shown


def _holds(box: Box, other: Box) -> bool:
    starts = box[0] <= other[0] and box[1] <= other[1]
    return box != other and starts and other[2] <= box[2] and other[3] <= box[3]


def _frame(shown: Array, box: Box, width: int, colour: tuple[int, int, int]) -> None:
    top, left, bottom, right = box
    above, before = max(top - width, 0), max(left - width, 0)
    shown[above:top, before : right + width] = colour
    shown[bottom : bottom + width, before : right + width] = colour
    shown[top:bottom, before:left] = colour
    shown[top:bottom, right : right + width] = colour
