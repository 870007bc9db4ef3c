"""Drawing a `SubgroupForestDisplay`: its lines of text, its markers and its axis."""

import re
import textwrap
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from skcumtest._effects.words import column_in_words, level_in_words
from skcumtest._extras import import_extra
from skcumtest._scales import SCALES
from skcumtest.plot._display import effect_label, shortened, text
from skcumtest.plot._forest_axis import ForestAxis, marker_sizes
from skcumtest.plot._forest_layout import Column, Layout, Line

if TYPE_CHECKING:
    from skcumtest.plot._forest import SubgroupForestDisplay

NOTE_GAP = "    "  # between the arms' means and the number needed to treat
_NAME_WIDTH = 28  # letters, after which a name goes on to another line
_ARM_WIDTH = 18
_FOOTNOTE_WIDTH = 125
_LEAST_SQUARE = 2.2  # points. A smaller one is lost in its interval's line.
_MINUS = "\N{MINUS SIGN}"

# What a line has in each of these; those that are empty in every line are left out.
_COLUMNS = {
    "name": Column(True, "left"),
    "treated": Column(True, "right"),
    "control": Column(True, "right"),
    "estimate": Column(False, "right"),
    "limits": Column(False, "left", joins=True),
    "needed": Column(False, "right"),
    "interaction": Column(False, "right"),
    "trend": Column(False, "right"),
}


class _Panel(NamedTuple):
    """Effects under one heading. ``members`` index the display's arrays, as (subgroup, line)."""

    members: list[tuple[int, int]]
    heights: list[int]  # the line of text that each stands on
    top: int
    bottom: int  # the line after its last


def draw_forest(display: "SubgroupForestDisplay", ax: Any) -> Any:
    """On ``ax``, or on a new figure; returns the axes."""
    sheet = _Sheet(display)
    footnotes = textwrap.wrap(" ".join(_footnotes(display)), _FOOTNOTE_WIDTH)
    label = effect_label(display.effect_scale, display.comparison, display.event, display.horizon)
    label = label.strip()
    n_below = 3 + label.count("\n") + bool(display.favours) + len(footnotes)
    layout = Layout(*sheet.columns_and_lines(), n_below)
    if ax is None:
        pyplot = import_extra("matplotlib.pyplot", "plot")
        figure = pyplot.figure(figsize=np.divide(layout.size, 72), layout="none")
        ax = figure.add_axes(layout.box)
        layout.rule(ax)

    factor = sheet.factor
    rings = np.full(display.effects.shape[:2], np.nan)
    if display.shrunken is not None and display.show_shrunken:
        rings[1:] = display.shrunken[1:]
    is_ratio = SCALES[display.effect_scale].is_ratio
    has_sides = bool(display.favours)
    axis = ForestAxis.around(display.effects, rings, display.margin, is_ratio, has_sides)
    axis = axis.with_narrow_intervals(display.effects)
    for panel in sheet.panels:
        _draw_panel(ax, display, panel, axis, rings, layout.row_height)
    _draw_axis(ax, axis, factor, layout.font)
    ax.set_ylim(len(sheet.lines) - 0.5, -0.5)
    ax.set_xlabel(label, size=layout.font, labelpad=2 + 1.35 * layout.font * has_sides)
    if display.favours:
        _draw_favours(ax, display.favours, axis, layout)
    layout.write(ax)
    layout.write_below(ax, [line.replace("$", r"\$") for line in footnotes])
    return ax


class _Sheet:
    """The lines of text, from the top."""

    def __init__(self, display: "SubgroupForestDisplay") -> None:
        self._display = display
        self.factor = 100 / display.risk_unit if display.risk_unit else 1.0
        self.lines: list[tuple[dict[str, str], Any]] = []
        self.panels: list[_Panel] = []
        n_subgroups, n_lines = display.effects.shape[:2]
        if display.comparisons:
            for c in range(n_lines):
                self._add_panel([(k, c) for k in range(n_subgroups)], c)
        else:
            self._add_panel([(k, side) for k in range(n_subgroups) for side in range(n_lines)], 0)

    def columns_and_lines(self) -> tuple[list[Column], list[Line]]:
        body = [cells for cells, kind in self.lines if kind != "heading"]
        used = [name for name in _COLUMNS if any(cells.get(name) for cells in body)]
        lines = [Line([cells.get(name, "") for name in used], kind) for cells, kind in self.lines]
        return [_COLUMNS[name] for name in used], lines

    def _add_panel(self, members: list[tuple[int, int]], c: int) -> None:
        display = self._display
        if self.lines:
            self.lines.append(({}, "heading"))
        self._add_heading(c)
        top = len(self.lines)
        effects = self.factor * np.array([display.effects[each] for each in members])
        is_ratio = SCALES[display.effect_scale].is_ratio
        words = column_in_words(effects, is_ratio, display.risk_unit is not None)
        heights = []
        heading = ""
        for (k, line), effect in zip(members, words, strict=True):
            if display.covariates and display.covariates[k] != heading:
                heading = display.covariates[k]
                self._add(heading, self._tests(heading, c), "subheading", 2 * _NAME_WIDTH)
            heights.append(len(self.lines))
            name = display.rules[k] if display.comparisons or not line else "the others"
            kind = "member" if heading else "overall" if display.comparisons else "plain"
            self._add(name, self._numbers(k, line, effect), kind, _NAME_WIDTH)
        self.panels.append(_Panel(members, heights, top, len(self.lines)))

    def _add(self, name: str, cells: dict[str, str], kind: str, width: int) -> None:
        first, *rest = _wrapped(name, width)
        self.lines.append((cells | {"name": first}, kind))
        self.lines += [
            ({"name": more}, "member" if kind == "subheading" else kind) for more in rest
        ]

    def _add_heading(self, c: int) -> None:
        display = self._display
        level = f"{level_in_words(display.confidence_level)} " if display.confidence_level else ""
        is_several = len(display.comparisons or ()) > 1
        title = _wrapped(display.comparisons[c], _NAME_WIDTH) if display.comparisons else []
        counts = "n/N" if "/" in str(display.sizes[0, 0]) else "N"
        headings = {
            "name": [*title * is_several, "Subgroup"],
            "treated": [counts],
            "estimate": ["Points" if display.risk_unit else "Effect"],
            "limits": [f"({level}CI)"],
            "interaction": ["Interaction p", "(adjusted)"] if display.pvalues else [],
            "trend": ["Trend", "p"] if display.pvalues else [],
        }
        if " v " in str(display.sizes[0, 0]):
            if display.notes is not None and " v " in display.notes[0, c]:
                counts += " (%)" if "%" in display.notes[0, c] else " (mean)"
            arms = display.sides[c] if display.sides else ("Treated", "Control")
            for column, arm in zip(("treated", "control"), arms, strict=True):
                headings[column] = [*_wrapped(arm, _ARM_WIDTH), counts]
        for k in range(-max(map(len, headings.values())), 0):
            cells = {name: own[k] for name, own in headings.items() if len(own) >= -k}
            self.lines.append((cells, "heading"))

    def _numbers(self, k: int, line: int, effect: str) -> dict[str, str]:
        display = self._display
        size = display.sizes[k, line]
        counts = size.split(" v ") if isinstance(size, str) else [f"{size:,}"]
        note = "" if display.notes is None else display.notes[k, line]
        means, _, needed = note.partition(NOTE_GAP) if display.comparisons else ("", "", note)
        if means:
            pairs = zip(counts, means.replace("%", "").split(" v "), strict=False)
            counts = [f"{count} ({mean})" for count, mean in pairs]
        estimate, _, limits = effect.partition(" ")
        cells = dict(zip(("treated", "control"), counts, strict=False))
        cells |= {"estimate": estimate, "limits": limits, "needed": needed}
        return {name: re.sub(r"(?<!\w)-", _MINUS, words) for name, words in cells.items()}

    def _tests(self, heading: str, c: int) -> dict[str, str]:
        display = self._display
        if display.pvalues is None:
            return {"interaction": (display.tests or {}).get(heading, "")}
        if heading not in display.pvalues:
            return {}
        nominal, adjusted, trend = (
            each.strip("= ").replace(" ", "") for each in display.pvalues[heading][c]
        )
        return {"interaction": nominal and f"{nominal} ({adjusted})", "trend": trend}


def _wrapped(name: str, width: int) -> list[str]:
    lines = textwrap.wrap(shortened(name, 3 * width), width) or [""]
    return [line.replace("$", r"\$") for line in lines]


def _footnotes(display: "SubgroupForestDisplay") -> Iterator[str]:
    if display.footnote:
        yield shortened(display.footnote, 400)
    if not display.comparisons:
        return
    people = display.rules[0].removeprefix("All ")
    counts = f"n/N is events/{people}" if "/" in display.sizes[0, 0] else f"N counts the {people}"
    if display.notes is not None and " v " in display.notes[0, 0]:
        usual = "arm means" if display.risk_unit is None else "risks"
        counts += f", with {display.notes_label or usual} in brackets"
    yield f"{counts}. A square's area follows its precision. The dashed line is the overall effect."
    if display.margin is not None:
        margin = display.margin * (100 / display.risk_unit if display.risk_unit else 1)
        words = f"{margin:.6g}".replace("-", _MINUS) + " points" * bool(display.risk_unit)
        yield f"The dotted line is the non-inferiority margin, {words}."
    if display.shrunken is not None and display.show_shrunken:
        yield "Rings are estimates shrunk by empirical Bayes."
    if display.pvalues:
        yield "Intervals are pointwise, and adjusted p-values are Holm's."


def _draw_panel(
    ax: Any,
    display: "SubgroupForestDisplay",
    panel: _Panel,
    axis: ForestAxis,
    rings: np.ndarray,
    row_height: float,
) -> None:
    effects = np.array([display.effects[each] for each in panel.members])
    has_overall = bool(display.comparisons)
    span = panel.top - 0.5, panel.bottom - 0.5
    ax.plot([axis.no_effect] * 2, span, color="0.45", lw=0.6)
    if has_overall and axis.can_draw(effects[0, 0]):
        ax.plot([effects[0, 0]] * 2, span, color="black", lw=0.6, ls=(0, (4, 3)))
    if display.margin is not None:
        ax.plot([display.margin] * 2, span, color="black", lw=1, ls=(0, (1, 1.6)), gid="margin")

    ink = {"color": "black", "mew": 0, "clip_on": False}
    sizes = 0.6 * row_height * marker_sizes(effects, axis.is_ratio, has_overall)
    for k, (y, (estimate, lower, upper)) in enumerate(zip(panel.heights, effects, strict=True)):
        if not (axis.can_draw(lower) or axis.can_draw(upper)):
            continue
        low, high = np.clip([lower, upper], *axis.ends)
        arrows = axis.arrows(lower, upper)
        if has_overall and not k and not any(arrows):
            xs, ys = [low, estimate, high, estimate], [y, y - 0.33, y, y + 0.33]
            ax.fill(xs, ys, color="black", lw=0, zorder=3)
            continue
        ax.plot([low, high], [y, y], color="black", lw=0.7, solid_capstyle="butt")
        for has_arrow, end, head in zip(arrows, (low, high), "<>", strict=True):
            if has_arrow:
                ax.plot(end, y, marker=head, ms=4, **ink)
        if axis.can_draw(estimate):
            ax.plot(estimate, y, marker="s", ms=max(sizes[k], _LEAST_SQUARE), **ink)
    own = np.array([rings[each] for each in panel.members])
    if (is_drawn := np.array([*map(axis.can_draw, own)])).any():
        heights = np.array(panel.heights)[is_drawn]
        ax.plot(own[is_drawn], heights, "o", ms=3.2, mew=0.6, mec="black", mfc="white")


def _draw_axis(ax: Any, axis: ForestAxis, factor: float, font: float) -> None:
    """Its units are the effects' own, and its labels are ``factor`` times those."""
    if axis.is_ratio:
        ax.set_xscale("log")
    ticks = axis._replace(low=factor * axis.low, high=factor * axis.high).ticks()
    labels = [label.replace("-", _MINUS) for _, label in ticks]
    ax.set_xticks([value / factor for value, _ in ticks], labels)
    ax.minorticks_off()
    ax.set_xlim(*axis.ends)
    ax.set_yticks([])
    ax.grid(False)
    ax.set_facecolor("none")
    ax.spines[["top", "left", "right"]].set_visible(False)
    ax.spines["bottom"].set_linewidth(0.6)
    ax.tick_params(labelsize=font, length=2.5, width=0.6, pad=2)


def _draw_favours(ax: Any, favours: list[str], axis: ForestAxis, layout: Layout) -> None:
    lower, higher = (text(each, 40) for each in favours)
    style = {"xycoords": ax.get_xaxis_transform(), "textcoords": "offset points"}
    style |= {"size": layout.font, "va": "top"}
    drop = -1.35 * layout.font - 4
    ax.annotate(f"← {lower}", (axis.no_effect, 0), (-4, drop), ha="right", **style)
    ax.annotate(f"{higher} →", (axis.no_effect, 0), (4, drop), ha="left", **style)
