"""A forest plot as journals set it: columns of text on both sides of the axis. Lengths are points.

The text hangs on the axes by offsets, so that it keeps its columns on axes of any size.
"""

from typing import Any, Literal, NamedTuple

import numpy as np

from skcumtest._extras import import_extra

PAGE_WIDTH = 518  # 183 mm, the width of two columns in most journals
_PAGE_HEIGHT = 690
_FONTS = 8.0, 7.5, 7.0, 6.5, 6.0  # The first that leaves the axis enough room is used.
_NARROWEST_AXIS = 120
_BORDER = 4
# In multiples of the font's size:
_GAP = 1.1
_LOOSEST_ROW, _TIGHTEST_ROW = 1.6, 1.25
_INDENT = 1
_HINTING = 1.04  # Small text is wider on a screen than in print.


class Column(NamedTuple):
    is_before: bool  # whether it stands to the left of the axis
    alignment: Literal["left", "right"]
    joins: bool = False  # whether it continues the column before, after only a space


class Line(NamedTuple):
    cells: list[str]  # one for each column
    kind: Literal["heading", "subheading", "overall", "member", "plain"]


class Layout:
    def __init__(self, columns: list[Column], lines: list[Line], n_lines_below: int) -> None:
        self._columns, self._lines = columns, lines
        in_ems = np.zeros(len(columns))
        for line in lines:
            widths = [text_width(cell, _is_bold(line, k)) for k, cell in enumerate(line.cells)]
            widths[0] += _INDENT * (line.kind == "member")
            if line.kind == "subheading":  # It may run on over the empty cells beside it.
                widths[0] = 0
            in_ems = np.maximum(in_ems, _HINTING * np.array(widths))
        gaps = np.array([0.3 if column.joins else _GAP for column in columns])
        is_before = np.array([column.is_before for column in columns])
        longest = max(text_width(line.cells[0], _is_bold(line, 0)) for line in lines)
        in_ems[0] += max(0, longest + _GAP - (in_ems + gaps)[is_before].sum())

        text = (in_ems + gaps).sum()
        room = PAGE_WIDTH - 2 * _BORDER - _NARROWEST_AXIS
        self.font = font = next((size for size in _FONTS if size * text <= room), _FONTS[-1])
        self.axis_width = max(_NARROWEST_AXIS, PAGE_WIDTH - 2 * _BORDER - font * text)
        self._widths, self._gaps = font * in_ems, font * gaps
        self._before = float((self._widths + self._gaps)[is_before].sum())
        self._after = font * text - self._before
        self._below = 1.35 * font * n_lines_below
        fitting = (_PAGE_HEIGHT - self._below - 2 * _BORDER) / len(lines)
        self.row_height = float(np.clip(fitting, _TIGHTEST_ROW * font, _LOOSEST_ROW * font))

    @property
    def size(self) -> tuple[float, float]:
        """Of a figure of its own."""
        height = self.row_height * len(self._lines) + self._below
        return self._before + self.axis_width + self._after + 2 * _BORDER, height + 2 * _BORDER

    @property
    def box(self) -> tuple[float, float, float, float]:
        """Of the axes, in shares of that figure: left, bottom, width and height."""
        width, height = self.size
        left, bottom = (_BORDER + self._before) / width, (_BORDER + self._below) / height
        return left, bottom, self.axis_width / width, 1 - bottom - _BORDER / height

    def write(self, ax: Any) -> None:
        """Line k stands at the height k."""
        ends = np.cumsum(self._widths + self._gaps)
        for k, column in enumerate(self._columns):
            end = ends[k] - self._before - self._gaps[k] * column.is_before
            offset = end - self._widths[k] * (column.alignment == "left")
            for y, line in enumerate(self._lines):
                if words := line.cells[k]:
                    indent = self.font * _INDENT * (line.kind == "member" and not k)
                    ax.annotate(
                        words,
                        (0 if column.is_before else 1, y),
                        (offset + indent, -0.35 * self.font),
                        xycoords=("axes fraction", "data"),
                        textcoords="offset points",
                        annotation_clip=False,
                        ha=column.alignment,
                        size=self.font,
                        weight="bold" if _is_bold(line, k) else "normal",
                    )

    def write_below(self, ax: Any, lines: list[str]) -> None:
        """Footnotes, at the bottom of the room below the axis."""
        ax.annotate(
            "\n".join(lines),
            (0, 0),
            (-self._before, -self._below),
            xycoords="axes fraction",
            textcoords="offset points",
            va="bottom",
            size=self.font - 0.5,
        )

    def rule(self, ax: Any) -> None:
        """Rules under the headings, and a shade on every other covariate, across a whole figure."""
        patches = import_extra("matplotlib.patches", "plot")
        start = -self._before / self.axis_width
        width = 1 - start + self._after / self.axis_width
        style = {"transform": ax.get_yaxis_transform(), "clip_on": False, "zorder": 0}
        is_shaded = False
        for y, (line, following) in enumerate(zip(self._lines, self._lines[1:], strict=False)):
            if line.kind == "heading" and following.kind != "heading":
                ax.plot([start, start + width], [y + 0.5] * 2, color="black", lw=0.6, **style)
            if following.kind != "member":
                is_shaded = following.kind == "subheading" and not is_shaded
            if is_shaded:
                band = patches.Rectangle((start, y + 0.5), width, 1, lw=0, aa=False, **style)
                ax.add_artist(band).set_facecolor("0.95")


def text_width(words: str, is_bold: bool = False) -> float:
    """In multiples of the font's size."""
    if not words:
        return 0.0
    fonts = import_extra("matplotlib.font_manager", "plot")
    measurer = import_extra("matplotlib.textpath", "plot").text_to_path
    font = fonts.FontProperties(size=1, weight="bold" if is_bold else "normal")
    return float(measurer.get_text_width_height_descent(words.replace(r"\$", "$"), font, False)[0])


def _is_bold(line: Line, column: int) -> bool:
    """Bold digits are wider, and would not line up with the others."""
    return line.kind == "heading" or (line.kind in ("overall", "subheading") and not column)
