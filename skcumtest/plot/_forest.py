"""A forest plot of subgroups."""

from typing import Any, Self

import numpy as np

from skcumtest._analysis.result import AnalysisResult
from skcumtest._arrays import Floats
from skcumtest._effects.words import Measure, in_points, in_words, needed_in_words
from skcumtest._extras import import_extra
from skcumtest._results import any_result_of
from skcumtest._scales import SCALES
from skcumtest._subgroups.finding import FinderResult
from skcumtest._subgroups.forest import NEEDED_COLUMNS, ForestRow, ForestTable, SubgroupResult
from skcumtest._validation import require
from skcumtest.plot._display import (
    BLUE,
    GREY,
    PALETTE,
    VERMILION,
    Display,
    draw_lone_limits,
    effect_label,
    folded,
    ratio_axis,
    scale_of,
    text,
)


class SubgroupForestDisplay(Display):
    """A forest plot: of `SubgroupEffects`, or of the two sides of each `SubgroupFinder`'s rule.

    Parameters
    ----------
    rules : list of str
        One for each subgroup.
    effects : ndarray of shape (n_subgroups, n_lines, 3)
        Each estimate with its lower and upper limits. A subgroup has a line for inside and one for
        outside, or else one for each of ``comparisons``.
    sizes : ndarray of shape (n_subgroups, n_lines)
        The patients behind each estimate. With ``comparisons``, text: by arm, and with events.
    comparison : str
        What an effect is.
    effect_scale : str
        As in the estimators.
    event : str or None
        For an outcome with two values, the one that the effects describe.
    horizon : float or None, default=None
        For a survival outcome, the time up to which it counts.
    comparisons : list of str or None, default=None
        For `SubgroupEffects`, whose first subgroup is the whole trial: the arms that are compared.
    covariates : list of str or None, default=None
        The heading that each subgroup stands under.
    shrunken : ndarray of shape (n_subgroups, n_lines) or None, default=None
        The estimates, shrunk towards the overall effect.
    notes : ndarray of shape (n_subgroups, n_lines) or None, default=None
        Text after each line, such as the arms' own means and the number needed to treat.
    tests : dict or None, default=None
        Text beside each of ``covariates``, such as its p-values for interaction.
    favours : list of str or None, default=None
        What the left and the right of the axis mean.
    risk_unit : float or None, default=None
        For risk differences, the effect that is 100 percentage points.
    notes_label : str or None, default=None
        What the caption calls the notes, such as "model-based risks".

    Attributes
    ----------
    ax_ : matplotlib Axes
        Where it was drawn.
    figure_ : matplotlib Figure
        The figure of those axes.

    Examples
    --------
    >>> from skcumtest import SubgroupFinder, datasets
    >>> from skcumtest.plot import SubgroupForestDisplay
    >>> trial = datasets.make_trial("PC-Th1", random_state=0)
    >>> finder = SubgroupFinder(random_state=0).fit(trial.data, trial.target, trial.treatment)
    >>> SubgroupForestDisplay.from_estimator(finder).effects.shape
    (1, 2, 3)
    """

    notes_label: str | None = None  # An earlier release's pickle has none of its own.

    def __init__(
        self,
        *,
        rules: list[str],
        effects: Floats,
        sizes: np.ndarray,
        comparison: str,
        effect_scale: str,
        event: str | None,
        horizon: float | None = None,
        comparisons: list[str] | None = None,
        covariates: list[str] | None = None,
        shrunken: Floats | None = None,
        notes: np.ndarray | None = None,
        tests: dict[str, str] | None = None,
        favours: list[str] | None = None,
        risk_unit: float | None = None,
        notes_label: str | None = None,
    ) -> None:
        self.rules = rules
        self.effects = effects
        self.sizes = sizes
        self.comparison = comparison
        self.effect_scale = effect_scale
        self.event = event
        self.horizon = horizon
        self.comparisons = comparisons
        self.covariates = covariates
        self.shrunken = shrunken
        self.notes = notes
        self.tests = tests
        self.favours = favours
        self.risk_unit = risk_unit
        self.notes_label = notes_label

    @classmethod
    def from_estimator(
        cls, estimator: Any, *, greater_is_better: bool | None = None, ax: Any = None
    ) -> Self:
        """Draw the subgroups of a fitted estimator.

        Parameters
        ----------
        estimator : TrialAnalysis, SubgroupEffects, SubgroupFinder or list of SubgroupFinder
            Of an analysis, its ``effects_`` are drawn, with its labels. Finders must all be for the
            same comparison, scale and confidence level.
        greater_is_better : bool or None, default=None
            Whether a higher outcome, or a longer survival time, is good. The axis of named
            subgroups then says which side favours which arm. None is an analysis's own setting.
        ax : matplotlib Axes or None, default=None
            None makes a new figure.

        Returns
        -------
        display : SubgroupForestDisplay
            What was drawn.
        """
        result = any_result_of(estimator)
        labels = {}
        if isinstance(result, AnalysisResult):
            labels = result.labels
            if greater_is_better is None:
                greater_is_better = result.greater_is_better
            result = result.subgroups
        if isinstance(result, SubgroupResult):
            return cls(**_of_subgroups(result, labels, greater_is_better)).plot(ax)
        return cls(**_of_finders(estimator)).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw on ``ax``, or on a new figure."""
        n_subgroups, n_lines = self.effects.shape[:2]
        headings = np.array(self.covariates or [""] * n_subgroups)
        is_new = (headings != np.append("", headings[:-1])) & (headings != "")
        rows = (n_lines + 0.6 * (n_lines > 1)) * np.arange(n_subgroups) + 1.2 * np.cumsum(is_new)
        rows = rows[:, None] + np.arange(n_lines)
        spacing = 0.22 if self.comparisons else 0.3
        ax = self._axes(ax, 1.5 + spacing * (rows.max() + 1), 10.5 if self.comparisons else 7)
        known = np.isfinite(np.abs(self.effects).sum(axis=2))
        self._draw_effects(ax, rows, known)
        ax.set_ylim(rows.max() + 0.7, min(-0.7, rows[0, 0] - 1.7 * is_new[0]))
        ax.set_xlabel(
            effect_label(self.effect_scale, self.comparison, self.event, self.horizon).strip()
        )

        if self.comparisons:
            places = rows.mean(axis=1)
            names = [text(rule, 34) for rule in self.rules]
        else:
            rules = [folded(rule) for rule in self.rules]
            sides = [name for rule in rules for name in (rule, "the others")]
            places = rows.ravel()
            names = [
                f"{name} (n = {n:,})" for name, n in zip(sides, self.sizes.ravel(), strict=True)
            ]
        heading_rows = rows[is_new, 0] - 1
        ax.set_yticks([*places, *heading_rows], [*names, *map(text, headings[is_new])])
        for label in ax.get_yticklabels()[len(places) :]:
            label.set_fontweight("bold")
        ax.tick_params(axis="y", length=0)

        tests = [(self.tests or {}).get(heading, "") for heading in headings[is_new]]
        right = ax.secondary_yaxis("right")
        right.set_ticks([*rows.ravel(), *heading_rows], [*self._numbers(), *tests])
        for label in right.get_yticklabels()[rows.size :]:
            label.set_fontstyle("italic")
        right.tick_params(length=0, labelsize="small")
        right.spines["right"].set_visible(False)
        if self.comparisons:
            self._explain(ax)
        return self

    def _numbers(self) -> list[str]:
        """What stands to the right of each line."""
        effects = self.effects.reshape(-1, 3)
        if self.risk_unit is None:
            columns = [[*map(in_words, effects)]]
        else:
            columns = [[in_points(100 * each / self.risk_unit) for each in effects]]
        if self.comparisons:
            columns.append(self.sizes.ravel().tolist())
        if self.notes is not None:
            columns.append(self.notes.ravel().tolist())
        return ["    ".join(line).strip() for line in zip(*columns, strict=True)]

    def _explain(self, ax: Any) -> None:
        people = self.rules[0].removeprefix("All ")
        what = f"Events/{people}" if "/" in self.sizes[0, 0] else people.capitalize()
        if self.notes is not None and any(self.notes.ravel()):
            usual = "arm means" if self.risk_unit is None else "risks"
            what += f" and {self.notes_label or usual}"
        caption = f"Effect (CI)\n{what}" + ", treated v control" * (" v " in self.sizes[0, 0])
        ax.text(1.02, 1, caption, transform=ax.transAxes, size="small", va="bottom")
        ax.legend(
            loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False, fontsize="small"
        )
        if self.risk_unit is not None:
            ticker = import_extra("matplotlib.ticker", "plot")
            ax.xaxis.set_major_formatter(ticker.PercentFormatter(self.risk_unit))
        if self.favours:
            lower, higher = (text(each, 28) for each in self.favours)
            none = (1 if SCALES[self.effect_scale].is_ratio else 0), 0
            style = {"xycoords": ax.get_xaxis_transform(), "textcoords": "offset points"}
            ax.annotate(f"← {lower}", none, (-4, -30), ha="right", size="small", **style)
            ax.annotate(f"{higher} →", none, (4, -30), ha="left", size="small", **style)
            ax.xaxis.labelpad = 20

    def _draw_effects(self, ax: Any, rows: Floats, known: np.ndarray) -> None:
        is_ratio = SCALES[self.effect_scale].is_ratio
        if is_ratio:
            known = known & (self.effects[..., 0] > 0)
        for line in range(rows.shape[1]):
            colour = PALETTE[line % len(PALETTE)] if self.comparisons else (VERMILION, BLUE)[line]
            if is_ratio:
                draw_lone_limits(ax, rows[:, line], self.effects[:, line], colour)
            effect, low, high = self.effects[known[:, line], line].T
            places = rows[known[:, line], line]
            errors = [effect - low, high - effect]
            if not self.comparisons:
                ax.errorbar(effect, places, xerr=errors, fmt="so"[line], color=colour)
                continue
            name = f" {text(self.comparisons[line], 34)}"
            ax.errorbar(effect, places, xerr=errors, fmt="s", ms=4, color=colour, label=name)
            if known[0, line]:
                ax.axvline(self.effects[0, line, 0], color=colour, linestyle="--", linewidth=0.8)
        if self.shrunken is not None:
            style = {"fillstyle": "none", "color": "black", "ms": 5, "label": "Shrunken"}
            ax.plot(self.shrunken[1:].ravel(), rows[1:].ravel(), "o", **style)
        ax.axvline(1 if is_ratio else 0, color=GREY, linewidth=0.8)
        if is_ratio:
            ax.set_xscale("log")
            ratio_axis(ax.xaxis)


def _of_subgroups(
    result: SubgroupResult, labels: dict[str, str], greater_is_better: bool | None
) -> dict[str, Any]:
    """The display's arguments."""
    forest = result.forest
    measure = forest.measure and forest.measure._replace(greater_is_better=greater_is_better)
    rows = list(zip(*forest.rows(measure), strict=True))  # by subgroup, then by comparison
    headings = [labels.get(name, name) for name in forest.covariates]
    arguments = scale_of(result.estimand) | {
        "rules": forest.subgroups,
        "effects": forest.effects,
        "sizes": np.array([[row.counts for row in own] for own in rows]),
        "comparison": forest.comparisons[0] if len(forest.comparisons) == 1 else "",
        "comparisons": forest.comparisons,
        "covariates": headings,
        "shrunken": forest.shrunken,
        "tests": {
            heading: _tests_in_words(own)
            for heading, own in zip(headings, rows, strict=True)
            if any(row.pvalue for row in own)
        },
    }
    if measure is None or forest.sides is None:  # An earlier release's table does not say.
        return arguments
    space = "" if forest.numbers_needed is None else "    "
    treated, control = forest.sides[0]
    return arguments | {
        "notes": np.array(
            [[row.means + space + row.needed for row in own] for own in rows], object
        ),
        "favours": measure.favours(
            (treated if len(forest.sides) == 1 else "the treatment", control)
        ),
        "risk_unit": measure.risk_unit if measure.in_points else None,
        "notes_label": _means_label(forest, measure),
    }


def _means_label(forest: ForestTable, measure: Measure) -> str:
    """Adjustment, strata, weights or censoring make a risk differ from events over patients."""
    if measure.risk_unit is None or forest.events is None:
        return "arm means"
    risks = (forest.means - measure.risk_origin) / measure.risk_unit
    differs = np.abs(risks * forest.sizes - forest.events) > 1e-6
    return "model-based risks" if differs.any() else "risks"


def _tests_in_words(comparisons: tuple[ForestRow, ...]) -> str:
    nominal = ", ".join(row.pvalue or "none" for row in comparisons)
    adjusted = ", ".join(row.adjusted_pvalue or "none" for row in comparisons)
    return f"p for interaction {nominal}; adjusted p {adjusted}"


def _of_finders(estimator: Any) -> dict[str, Any]:
    """The display's arguments, for one finder or a list."""
    listed = estimator if isinstance(estimator, list | tuple) else [estimator]
    finders = [*map(any_result_of, listed)]
    holds = finders and all(isinstance(each, FinderResult) for each in finders)
    require(holds, "estimator", "SubgroupEffects, a SubgroupFinder or a list of those", estimator)
    kinds = {
        (*each.comparisons, *scale_of(each.estimand).values(), each.confidence_level)
        for each in finders
    }
    what = "The finders' comparison, scale, horizon, event and level"
    require(len(kinds) == 1, what, "the same", kinds)
    comparisons = finders[0].comparisons

    def sides(column: str) -> np.ndarray:
        return np.vstack([each.on_sides(column) for each in finders])

    several = len(comparisons) > 1
    notes = None
    if all(NEEDED_COLUMNS[0] in each.table for each in finders):
        needed = np.dstack([*map(sides, NEEDED_COLUMNS)])
        notes = np.array([[*map(needed_in_words, pair)] for pair in needed])
    return scale_of(finders[0].estimand) | {
        "rules": [str(each.subgroup) for each in finders for _ in comparisons],
        "effects": np.dstack([*map(sides, ("effect", "lower", "upper"))]),
        "sizes": np.where(sides("n_held_out"), sides("n_held_out"), sides("n_patients")),
        "comparison": "" if several else comparisons[0],
        "covariates": comparisons * len(finders) if several else None,
        "notes": notes,
    }
