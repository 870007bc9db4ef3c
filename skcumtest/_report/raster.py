"""The SVG of `pictures` as PNG, for Word. It knows only the few shapes that those use.

Pillow draws them, since it has no global settings. Matplotlib only finds the fonts.
"""

import io
from collections.abc import Iterator
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import matplotlib
import numpy as np
from matplotlib import font_manager, ft2font
from PIL import Image, ImageColor, ImageDraw, ImageFont

_PIXELS_IN_POINT = 300 / 72
_OVERSAMPLING = 2  # Pillow does not smooth the edges of shapes.
_ANCHORS = {"start": "ls", "middle": "ms", "end": "rs"}


def as_png(picture: str, width: float) -> bytes:
    """At 300 dots an inch, for a ``width`` in points."""
    root = ElementTree.fromstring(picture)
    *_, across, down = map(float, root.attrib["viewBox"].split())
    scale = _OVERSAMPLING * _PIXELS_IN_POINT * width / across
    image = Image.new("RGB", (round(scale * across), round(scale * down)), "white")
    pen = ImageDraw.Draw(image, "RGBA")
    for shape in root[1:]:  # The first is the white ground.
        _SHAPES[shape.tag.rpartition("}")[2]](pen, shape, scale)
    file = io.BytesIO()
    image.reduce(_OVERSAMPLING).save(file, "PNG", compress_level=3)
    return file.getvalue()


def _lengths(shape: Any, scale: float, *names: str) -> list[float]:
    return [scale * float(shape.get(name, 1)) for name in names]


def _colour(shape: Any, name: str) -> tuple[int, ...] | None:
    if (colour := shape.get(name, "none")) == "none":
        return None
    return *ImageColor.getrgb(colour), round(255 * float(shape.get("opacity", 1)))


def _rect(pen: Any, shape: Any, scale: float) -> None:
    x, y, width, height = _lengths(shape, scale, "x", "y", "width", "height")
    pen.rectangle((x, y, x + width, y + height), _colour(shape, "fill"))


def _circle(pen: Any, shape: Any, scale: float) -> None:
    x, y, r, thickness = _lengths(shape, scale, "cx", "cy", "r", "stroke-width")
    box = x - r, y - r, x + r, y + r
    pen.ellipse(box, _colour(shape, "fill"), _colour(shape, "stroke"), round(thickness))


def _polyline(pen: Any, shape: Any, scale: float) -> None:
    points = scale * np.array([each.split(",") for each in shape.get("points").split()], float)
    if len(points) < 2:
        return
    if fill := _colour(shape, "fill"):
        pen.polygon(points.ravel().tolist(), fill)
    elif stroke := _colour(shape, "stroke"):
        [thickness] = _lengths(shape, scale, "stroke-width")
        pattern = [scale * float(each) for each in shape.get("stroke-dasharray", "").split()]
        for piece in _dashes(points, *pattern) if pattern else [points]:
            pen.line(piece.ravel().tolist(), stroke, max(1, round(thickness)))


def _dashes(points: np.ndarray, dash: float, gap: float) -> Iterator[np.ndarray]:
    for start, end in pairwise(points):
        length = float(np.linalg.norm(end - start))
        for at in np.arange(0, length, dash + gap):
            yield start + np.outer([at, min(at + dash, length)], end - start) / length


def _text(pen: Any, shape: Any, scale: float) -> None:
    x, y, size = _lengths(shape, scale, "x", "y", "font-size")
    words = shape.text or ""
    font = ImageFont.truetype(_font_for(words, shape.get("font-weight") == "bold"), max(1, size))
    pen.text((x, y), words, _colour(shape, "fill"), font, _ANCHORS[shape.get("text-anchor")])


def _font_for(words: str, is_bold: bool) -> str:
    """DejaVu Sans, or for a script that it lacks, an installed font that has it."""
    usual = str(Path(matplotlib.get_data_path(), f"fonts/ttf/DejaVuSans{'-Bold' * is_bold}.ttf"))
    if words.isascii():
        return usual
    installed = (each.fname for each in font_manager.fontManager.ttflist)
    files = [usual, *sorted(each for each in installed if "LastResort" not in each)]
    return next((file for file in files if {*map(ord, words)} <= _characters(file)), usual)


@cache
def _characters(file: str) -> frozenset[int]:
    try:
        return frozenset(ft2font.FT2Font(file).get_charmap())
    except (OSError, RuntimeError):  # It has gone since matplotlib listed it.
        return frozenset()


_SHAPES = {"rect": _rect, "circle": _circle, "polyline": _polyline, "text": _text}
