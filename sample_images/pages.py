"""A suite of four simulated screenshots, each with its baseline."""

from collections.abc import Sequence

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from embnorm_cli.support.arrays import Array

# Pages are drawn this many times too large, so that text can lie between two pixels.
_FINE = 3
_WIDTH, _HEADER, _ROW = 360, 44, 28
Rows = Sequence[tuple[str, str]]


def page(title: str, rows: Rows, *, aside: int = 0) -> Array:
    """A title, a table and a button. All text lies `aside` thirds of a pixel to the right."""
    foot = _HEADER + 12 + _ROW * len(rows)
    picture = Image.new("RGB", (_WIDTH * _FINE, (foot + 60) * _FINE), "white")
    draw = ImageDraw.Draw(picture)

    def fill(left: int, top: int, right: int, bottom: int, colour: str) -> None:
        draw.rectangle((left * _FINE, top * _FINE, right * _FINE - 1, bottom * _FINE - 1), colour)

    def write(x: int, y: int, text: str, colour: str, anchor: str, size: int = 14) -> None:
        font = ImageFont.load_default(size * _FINE)
        draw.text((x * _FINE + aside, y * _FINE), text, colour, font, anchor)

    fill(0, 0, _WIDTH, _HEADER, "#24364f")
    write(20, _HEADER // 2, title, "white", "lm", 18)
    for number, (name, value) in enumerate(rows):
        top = _HEADER + 12 + _ROW * number
        write(20, top + _ROW // 2, name, "#222222", "lm")
        write(_WIDTH - 20, top + _ROW // 2, value, "#222222", "rm")
        fill(20, top + _ROW - 1, _WIDTH - 20, top + _ROW, "#dddddd")
    fill(20, foot + 16, 120, foot + 44, "#2563c9")
    write(70, foot + 30, "Continue", "white", "mm")
    return np.asarray(picture.reduce(_FINE))


def suite() -> dict[str, tuple[Array, Array]]:
    """The baseline and the new screenshot of each page."""
    account = [("Name", "Ada Example"), ("Plan", "Team"), ("Seats", "12")]
    settings = [("Language", "English"), ("Time zone", "UTC"), ("Weekly report", "On")]
    invoice = [("Hosting", "120.00"), ("Storage", "36.50"), ("Support", "80.00")]
    orders = [("Lamp", "Delivered"), ("Bookshelf", "On its way"), ("Rug", "Packed")]
    return {
        "account": (page("Account", account), page("Account", account)),
        "settings": (page("Settings", settings), page("Settings", settings, aside=1)),
        "invoice": (
            page("Invoice", [*invoice, ("Total", "236.50")]),
            page("Invoice", [*invoice, ("Total", "286.50")]),
        ),
        "orders": (
            page("Orders", orders),
            page("Orders", [orders[0], ("Writing desk", "Cancelled"), *orders[1:]]),
        ),
    }
