"""Find captions: rows of glyphs near the border, and the bars and ticks that go with them.

A glyph is a thin stroke of an ink that is rare in the picture. A scratch or a hot spot is no row
of several such strokes on one baseline, and a flaw that recurs has only one shape.
A box is (top, left, bottom, right), without its end.
"""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.csgraph import connected_components

from embnorm_cli.image.fill import is_drawn
from embnorm_cli.support.arrays import Array, Integers, Mask

# A caption lies within this share of the picture's side from the border.
_NEAR_BORDER = 0.25
# Each ink is cut at these levels, where they lie this far above the picture's usual one.
_CUTS, _ABOVE_USUAL = (70, 105, 140, 170, 200, 230), 25
# White or black text reaches this level. A row of dark stitches does not.
_PURE = 190
# A cut goes through the texture if it leaves so many runs, and this share of the pixels more.
_MOST_RUNS, _MORE_RUNS = 3000, 0.006
# Every so many rows and columns are a sample of the picture.
_SAMPLED = 7
# A glyph is at least this many pixels high, and at most this share of the picture's shorter side.
_LOWEST, _HIGHEST = 6, 0.15
# The sizes that follow are in heights of a glyph. A stroke is no wider than this, on average.
_STROKE = 0.55
# Neighbours in a row are level to within the first, and no farther apart than the second.
_LEVEL, _GAP = 0.1, 1.5
# A mark or a tick is this near to its text, and a bar this near. A bar has this length and width.
_MARK_GAP, _BAR_GAP, _BAR_LENGTH, _BAR_WIDTH = 0.8, 1.5, 2, 5
# With more glyphs than this, the picture is a texture or a page.
_MOST_GLYPHS = 600
# A line through a word crosses this many strokes, and lines through a caption's words this many.
_WORD, _CAPTION = 2.2, 4.5
# Along one height, a row has at most so many strokes or blots, and at least so many spaces.
_MOST_STROKES, _FEWEST_SPACES = 3.2, 0.3
# Glyphs span this share of their row's height, and this share of them has a stroke above another.
_SPAN, _STACKED = 0.38, 0.16
# Blurred by the first, each copy of a flaw correlates with the others by over the second.
_SOFT, _ALIKE = 0.08, 0.5
# Text stands this many levels above its ground, and steps by this many from pixel to pixel.
_CONTRAST, _CRISP = 60, 19
# Just above or below a row, at most this share is ink.
_STRAY_INK = 0.04
# The side of a bar is a step of this many levels, which runs straight for this many pixels.
_EDGE, _STRAIGHT = 16, 16
# A bar's two sides end together, to within this share of their length.
_SAME_ENDS = 0.1
# Between them, it varies by at most this many levels, unless it is a plate that holds the text.
_EVEN = 5
# A page has more text than this share, or is flat in this share; on black, in this of its shapes.
_MOST_TEXT, _FLAT_PAGE, _FLAT_SHAPES = 0.1, 0.7, 0.25


def find_captions(levels: Array, valid: Mask) -> Integers:
    """The boxes (n, 4) of all captions in an 8-bit picture (rows, columns, channels)."""
    planes = [np.ascontiguousarray(levels[..., i]) for i in range(levels.shape[2])]
    whole, boxes, texts = valid.all(), [], []
    sample = np.s_[::_SAMPLED, ::_SAMPLED] if valid[::_SAMPLED, ::_SAMPLED].any() else np.s_[:, :]
    for ink, least in _inks(planes):
        usual = np.median(ink[sample][valid[sample]])
        ink = ink if whole else ink * valid
        strongest = ink.max()
        for cut in (one for one in _CUTS if usual + _ABOVE_USUAL <= one < strongest):
            for text, marks in _texts(ink, cut):
                if _within(ink, text).max() < least:
                    continue
                texts.append(text)
                boxes += [_grown(box, 2 + (text[2] - text[0]) // 8) for box in (text, *marks)]
    if not texts or _is_page(planes[len(planes) // 2], valid, texts):
        return np.zeros((0, 4), int)
    boxes += [_grown(bar, 3) for bar in _bars(planes, np.unique(texts, axis=0))]
    return np.asarray(np.clip(boxes, 0, valid.shape * 2))


def _is_page(plane: Array, valid: Mask, texts: list[Integers]) -> bool:
    """Whether text is the content of this image: it has much text, or is mostly flat."""
    written = np.zeros_like(valid)
    for box in texts:
        _within(written, box)[:] = True
    if written[valid].mean() > _MOST_TEXT:
        return True
    flat = (plane[1:, 1:] == plane[:-1, 1:]) & (plane[1:, 1:] == plane[1:, :-1])
    if flat[valid[1:, 1:]].mean() <= _FLAT_PAGE:
        return False
    # A photograph on black, such as one of stained cells, is mostly flat too.
    return bool(np.median(plane[valid]) > _EDGE or is_drawn(plane, plane > _EDGE, _FLAT_SHAPES))


def _inks(planes: list[Array]) -> list[tuple[Array, int]]:
    """How white, black, colourful and bright each pixel is, and the level that text reaches."""
    if len(planes) == 1:
        return [(planes[0], _PURE), (~planes[0], _PURE)]
    red, green, blue = planes
    least, most = np.minimum(np.minimum(red, green), blue), np.maximum(np.maximum(red, green), blue)
    # JPEG blurs colour but not brightness, so thin coloured text may show only in the last.
    bright = (red >> 2) + (green >> 1) + (green >> 3) + (blue >> 3)
    return [(least, _PURE), (~most, _PURE), (most - least, 0), (bright, 0)]


def _texts(ink: Array, cut: int) -> Iterator[tuple[Integers, list[Integers]]]:
    """The box of each row of text in the ink above `cut`, and those of the marks beside it."""
    boxes, areas, runs = _blots(ink > cut)
    heights, widths = (boxes[:, 2:] - boxes[:, :2]).T
    thin = areas <= _STROKE * runs * np.maximum(heights, widths.clip(max=2 * heights))
    glyph = thin & (heights >= _LOWEST) & (heights <= _HIGHEST * min(ink.shape))
    near = _near_border(boxes, ink.shape)
    if not 0 < np.count_nonzero(glyph & near) <= _MOST_GLYPHS:
        return
    # A glyph such as 0 or m has two strokes side by side, and a row needs some of those.
    words = [
        (box, crossed)
        for box in _rows(boxes[glyph & near], runs[glyph & near])
        if (crossed := _strokes_of_text(ink, cut, box)) >= _WORD and not _repeats(ink, cut, box)
    ]
    for box, _ in words:
        height = box[2] - box[0]
        alike = glyph & (np.abs(heights - height) <= max(1, 0.25 * height))
        written = np.any([_gaps(boxes, other) < 0 for other, _ in words], axis=0)
        # A texture or a page has such glyphs all over.
        if np.count_nonzero(alike & ~near) > np.count_nonzero(glyph & written):
            continue
        slack = max(1, _LEVEL * height)
        kin = [(one, n) for one, n in words if abs(one[2] - one[0] - height) <= slack]
        solid = (areas >= 0.8 * heights * widths) & (heights < height) & near
        bars = solid & (widths >= _BAR_LENGTH * height) & (_gaps(boxes, box) <= _BAR_GAP * height)
        # A short word needs others like it, as on a ruler, or a bar.
        if sum(n for _, n in kin) < _CAPTION and not bars.any():
            continue
        small = (np.maximum(heights, widths) <= 1.5 * height) & (thin | (areas < height**2 / 6))
        level = (
            alike
            & (widths <= 1.5 * height)
            & (np.abs(boxes[:, ::2] - box[::2]).max(axis=1) <= slack)
        )
        marks = level & (len(kin) >= 3)
        for one in (box, *boxes[marks]):
            marks |= small & (_gaps(boxes, one) <= _MARK_GAP * height)
        # A speck of the texture barely passes the cut, and a mark has the text's own ink.
        least = (cut + int(_within(ink, box).max())) / 2
        yield box, [one for one in boxes[marks | bars] if _within(ink, one).max() >= least]


def _runs(mask: Mask) -> tuple[Integers, Integers]:
    """Where each run of True starts and stops, as flat places in rows that are one longer."""
    changes = np.empty((len(mask), mask.shape[1] + 1), bool)
    changes[:, 0], changes[:, -1] = mask[:, 0], mask[:, -1]
    np.not_equal(mask[:, 1:], mask[:, :-1], out=changes[:, 1:-1])
    places = np.flatnonzero(changes)
    return places[::2], places[1::2]


def _blots(mask: Mask) -> tuple[Integers, Array, Array]:
    """The box, the area and the number of runs of each connected blot; none in a texture.

    Ink is rare, so joining its runs is many times faster than labelling every pixel.
    """
    # A few rows tell a texture, at a fraction of the cost.
    runs = len(_runs(mask[::_SAMPLED])[0]) * _SAMPLED
    starts, stops = _runs(mask if runs <= _MOST_RUNS + _MORE_RUNS * mask.size else mask[:0])
    if not len(starts):
        return np.zeros((0, 4), int), np.zeros(0), np.zeros(0)
    width = mask.shape[1] + 1
    first = np.searchsorted(stops, starts + width)
    counts = np.searchsorted(starts, stops + width, "right") - first
    ends = np.r_[0, counts.cumsum()]
    below = np.arange(ends[-1]) + np.repeat(first - ends[:-1], counts)
    links = sparse.csr_array((np.ones(len(below)), below, ends), (len(starts),) * 2)
    labels = connected_components(links, directed=False)[1]
    rows = starts // width
    boxes = _united(np.c_[rows, starts - rows * width, rows + 1, stops - rows * width], labels)
    return boxes, np.bincount(labels, stops - starts), np.bincount(labels)


def _rows(glyphs: Integers, runs: Array) -> Integers:
    """The boxes of the rows that `glyphs` form, where there are enough strokes for a word."""
    top, left, bottom, right = glyphs.T.astype(np.int32)
    heights = bottom - top
    taller, slack = np.maximum.outer(heights, heights), np.maximum(1, _LEVEL * heights)
    level = (np.abs(top - top[:, None]) <= slack) | (np.abs(bottom - bottom[:, None]) <= slack)
    gaps = np.maximum(left - right[:, None], left[:, None] - right)
    linked = level & (gaps <= _GAP * taller) & (np.minimum.outer(heights, heights) > taller / 2)
    labels = connected_components(sparse.csr_array(linked), directed=False)[1]
    rows = _united(glyphs, labels)
    return np.asarray(rows[np.bincount(labels, runs) >= _WORD * (rows[:, 2] - rows[:, 0])])


def _strokes_of_text(ink: Array, cut: int, box: Integers) -> float:
    """How many strokes a line along the box crosses, or 0 if it does not look like text."""
    top, left, bottom, right = box
    height, own = bottom - top, _within(ink, box).astype(np.int16)
    text, length = own > cut, (right - left) / height
    if length < 1 or text.all() or top == 0 or bottom == len(ink):
        return 0
    edges = np.abs(np.diff(own))[text[:, 1:] != text[:, :-1]]
    if not edges.size or edges.mean() < _CRISP:
        return 0
    strokes, used = len(_runs(text)[0]) / height, text.any(axis=0)
    inked = text[:, used]
    spans = height - inked.argmax(axis=0) - inked[::-1].argmax(axis=0)
    reach = max(3, height // 2)
    beside = ink[max(0, top - reach) : top, left:right], ink[bottom : bottom + reach, left:right]
    is_text = (
        # A crack that winds through the box does not fill its height.
        spans.mean() >= _SPAN * height
        # A row of scratches or of spots has no stroke above another.
        and np.mean(spans > inked.sum(axis=0)) >= _STACKED
        and len(_runs(~np.atleast_2d(used))[0]) >= _FEWEST_SPACES * length
        and max(strokes, ndimage.label(text, np.ones((3, 3)))[1]) <= _MOST_STROKES * length
        # A bar, or another row, may lie on one side.
        and min(np.mean(one > cut) for one in beside) <= _STRAY_INK
        and np.quantile(own[text], 0.75) - np.median(own[~text]) >= _CONTRAST
    )
    return float(strokes) if is_text else 0


def _repeats(ink: Array, cut: int, box: Integers) -> bool:
    """Whether a row holds copies of one shape, as a seam or a row of pits does, and no word."""
    height = box[2] - box[0]
    around = _within(ink, (box + height * np.array([-0.25, -1, 0.25, 1])).astype(int).clip(0))
    soft = ndimage.gaussian_filter(around.astype(float), _SOFT * height)
    # Halfway to the ground, a mottled disc is whole, where `cut` may leave strokes of it.
    whole = soft > (np.median(soft[around > cut]) + np.median(soft)) / 2
    labels, _ = ndimage.label(whole, np.ones((3, 3)))
    # Specks, shapes that touch each other, and those that are cut off cannot be compared.
    single = [
        number
        for number, (rows, columns) in enumerate(ndimage.find_objects(labels), 1)
        if rows.stop - rows.start > 0.6 * height
        and columns.stop - columns.start < 1.3 * height
        and 0 < columns.start < columns.stop < around.shape[1]
    ]
    if len(single) < 2:
        return False
    centres = np.transpose(ndimage.center_of_mass(whole, labels, single))
    square = height * np.mgrid[-0.6:0.6:10j, -0.6:0.6:10j].reshape(2, 1, -1)
    shapes = ndimage.map_coordinates(soft, centres[..., None] + square, order=1, mode="nearest")
    return bool((np.corrcoef(shapes).sum(axis=1).min() - 1) / (len(single) - 1) > _ALIKE)


def _bars(planes: list[Array], texts: Integers) -> Iterator[Integers]:
    """Scale bars, colour bars and plates at `texts`: two straight edges with the same ends."""
    height = int(np.median(texts[:, 2] - texts[:, 0]))
    for turn in ([0, 1, 2, 3], [1, 0, 3, 2]):
        lines = _straight_edges([one.transpose(turn[:2]) for one in planes])
        lines = lines[lines[:, 3] - lines[:, 1] >= _BAR_LENGTH * height]
        for text in texts[:, turn]:
            close = lines[_gaps(lines, text) <= _BAR_WIDTH * height][:_MOST_GLYPHS]
            apart = np.abs(close[:, 1::2] - close[:, None, 1::2]).max(axis=2)
            same = apart <= np.maximum(3, _SAME_ENDS * (close[:, 3] - close[:, 1]))
            one, other = np.nonzero(same & (close[:, 0] - close[:, None, 0] >= 2))
            pairs = np.stack([close[one], close[other]])
            bars = np.c_[pairs.min(axis=0)[:, :2], pairs.max(axis=0)[:, 2:]]
            narrow = bars[:, 2] - bars[:, 0] <= _BAR_WIDTH * height
            bars = bars[narrow & (_gaps(bars, text) <= _BAR_GAP * height)][:, turn]
            for bar in bars[_near_border(bars, planes[0].shape)]:
                # A bar is even from side to side, and two lines of a texture have more between.
                between = _within(planes[len(planes) // 2], bar).transpose(turn[:2])[2:-2]
                even = not between.size or np.median(between.std(axis=0)) <= _EVEN
                own = text[turn]
                if even or ((bar[:2] <= own[:2]).all() and (bar[2:] >= own[2:]).all()):
                    yield bar


def _straight_edges(planes: list[Array]) -> Integers:
    """The boxes of the edges that run along a row, each alone and joined with its neighbours."""
    edge, width = np.zeros((len(planes[0]) - 2, planes[0].shape[1]), bool), planes[0].shape[1] + 1
    for plane in planes:
        steps = np.subtract(plane[2:], plane[:-2], dtype=np.int16, order="C")
        for mask in (steps > _EDGE, steps < -_EDGE):
            starts, stops = _runs(mask)
            for start, stop in np.c_[starts, stops][stops - starts >= _STRAIGHT]:
                edge[start // width, start % width : stop % width] = True
    starts, stops = _runs(edge)
    rows, lengths = starts // width, stops - starts
    lines = np.c_[rows + 1, starts % width, rows + 2, stops % width]
    if not len(lines):
        return np.zeros((0, 4), int)
    # The edge of a colour bar fades where it passes the colour of the picture.
    apart = (np.diff(rows) > 0) | (starts[1:] - stops[:-1] > np.maximum(lengths[1:], lengths[:-1]))
    joined = _united(lines, np.r_[0, apart.cumsum()])
    return np.unique(np.concatenate([lines, joined]), axis=0)


def _within(values: Array, box: Integers) -> Array:
    return values[box[0] : box[2], box[1] : box[3]]


def _united(boxes: Integers, labels: Integers) -> Integers:
    """For each label, the box around its boxes."""
    united = np.empty((4, labels.max() + 1), int)
    united[:2], united[2:] = boxes.max(), 0
    for side, extreme in enumerate((np.minimum, np.minimum, np.maximum, np.maximum)):
        extreme.at(united[side], labels, boxes[:, side])
    return united.T


def _near_border(boxes: Integers, shape: tuple[int, ...]) -> Mask:
    reach = _NEAR_BORDER * np.array(shape)
    return np.asarray(((boxes[:, 2:] <= reach) | (boxes[:, :2] >= shape - reach)).any(axis=1))


def _gaps(boxes: Integers, box: Integers) -> Integers:
    """The pixels between `box` and each of `boxes`. Negative where they overlap."""
    return np.asarray(np.maximum(boxes[:, :2] - box[2:], box[:2] - boxes[:, 2:]).max(axis=1))


def _grown(box: Integers, by: int) -> Integers:
    return np.asarray(box + by * np.array([-1, -1, 1, 1]))
