"""A forest plot of subgroups."""

from typing import Any, Self

import numpy as np

from skcumtest._analysis.relabelling import relabelled
from skcumtest._analysis.result import AnalysisResult
from skcumtest._arrays import Floats
from skcumtest._effects.words import Measure, needed_in_words
from skcumtest._results import any_result_of
from skcumtest._subgroups.finding import FinderResult
from skcumtest._subgroups.forest import NEEDED_COLUMNS, ForestRow, ForestTable, SubgroupResult
from skcumtest._validation import require
from skcumtest.plot._display import Display, confounding_note, scale_of
from skcumtest.plot._forest_drawing import NOTE_GAP, draw_forest

_PLAIN_MEANS = "arm means"
_MOST_NAMED = 8


class SubgroupForestDisplay(Display):
    """A forest plot: of `SubgroupEffects`, or of the two sides of each `SubgroupFinder`'s rule.

    It is set for a journal: in black and grey, 183 mm wide, with a panel for each comparison. A
    square's area follows its precision, and a limit beyond the axis ends in an arrow. Save it with
    ``figure_.savefig``, as PDF, SVG or PNG.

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
    sides : list of tuple or None, default=None
        For each of ``comparisons``, what the treated arm and the control are called.
    pvalues : dict or None, default=None
        For each of ``covariates``, and each comparison, three texts: the p-value for interaction,
        the adjusted one, and that for trend. They make columns, which take the place of ``tests``.
    confidence_level : float or None, default=None
        Of the limits, for their heading.
    margin : float or None, default=None
        A non-inferiority margin, drawn as a dotted line.
    footnote : str or None, default=None
        What the effects are, such as the model behind them.
    show_shrunken : bool, default=True
        Whether ``shrunken`` is drawn, as rings. It is not for an analysis's planned subgroups.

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

    # An earlier release's pickle has none of its own.
    notes_label: str | None = None
    sides: list[tuple[str, str]] | None = None
    pvalues: dict[str, list[tuple[str, str, str]]] | None = None
    confidence_level: float | None = None
    margin: float | None = None
    footnote: str | None = None
    show_shrunken = True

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
        sides: list[tuple[str, str]] | None = None,
        pvalues: dict[str, list[tuple[str, str, str]]] | None = None,
        confidence_level: float | None = None,
        margin: float | None = None,
        footnote: str | None = None,
        show_shrunken: bool = True,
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
        self.sides = sides
        self.pvalues = pvalues
        self.confidence_level = confidence_level
        self.margin = margin
        self.footnote = footnote
        self.show_shrunken = show_shrunken

    @classmethod
    def from_estimator(
        cls, estimator: Any, *, greater_is_better: bool | None = None, ax: Any = None
    ) -> Self:
        """Draw the subgroups of a fitted estimator.

        Parameters
        ----------
        estimator : TrialAnalysis, SubgroupEffects, SubgroupFinder or list of SubgroupFinder
            Of an analysis, its ``effects_`` are drawn, with its labels and its margin. Finders
            must all be for the same comparison, scale and confidence level.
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
        if isinstance(result, AnalysisResult):
            return cls(**_of_analysis(relabelled(result), greater_is_better)).plot(ax)
        if isinstance(result, SubgroupResult):
            arguments = _of_subgroups(result, {}, greater_is_better)
            if population := getattr(estimator, "population_", None):
                arguments |= _of_observational(population, result.forest)
            return cls(**arguments).plot(ax)
        return cls(**_of_finders(estimator)).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw on ``ax``, or on a new figure."""
        self.ax_ = ax = draw_forest(self, ax)
        self.figure_ = ax.figure
        return self


def _of_analysis(result: AnalysisResult, greater_is_better: bool | None) -> dict[str, Any]:
    """The display's arguments."""
    if greater_is_better is None:
        greater_is_better = result.greater_is_better
    is_adjusted = bool(result.facts.adjusters)
    arguments = _of_subgroups(result.subgroups, result.labels, greater_is_better, is_adjusted)
    if result.observational:
        arguments |= _of_observational(result.observational.population, result.subgroups.forest)
    elif is_adjusted:
        names = [*map(result.label, result.facts.adjusters)]
        is_listed = len(names) <= _MOST_NAMED and not result.facts.adjusts_by_prediction
        columns = ", ".join(names) if is_listed else "baseline covariates"
        start = arguments["footnote"] or "Effects are marginal."
        arguments["footnote"] = f"{start.removesuffix('.')}, adjusted for {columns}."
    return arguments | {
        "margin": result.margin and result.margin.value,
        "show_shrunken": not result.is_planned,
    }


def _of_subgroups(
    result: SubgroupResult,
    labels: dict[str, str],
    greater_is_better: bool | None,
    is_adjusted: bool = False,
) -> dict[str, Any]:
    """The display's arguments."""
    forest = result.forest
    measure = forest.measure and forest.measure._replace(greater_is_better=greater_is_better)
    rows = list(zip(*forest.rows(measure), strict=True))  # by subgroup, then by comparison
    headings = [labels.get(name, name) for name in forest.covariates]
    tested = {
        heading: own
        for heading, own in zip(headings, rows, strict=True)
        if any(row.pvalue for row in own)
    }
    arguments = scale_of(result.estimand) | {
        "rules": forest.subgroups,
        "effects": forest.effects,
        "sizes": np.array([[" v ".join(row.counts) for row in own] for own in rows]),
        "comparison": forest.comparisons[0] if len(forest.comparisons) == 1 else "",
        "comparisons": forest.comparisons,
        "covariates": headings,
        "shrunken": forest.shrunken,
        "tests": {heading: _tests_in_words(own) for heading, own in tested.items()},
        "pvalues": {
            heading: [(row.pvalue, row.adjusted_pvalue, row.trend_pvalue) for row in own]
            for heading, own in tested.items()
        },
        "confidence_level": result.confidence_level,
        "footnote": forest.model and f"Effects are conditional, from a {forest.model} model.",
    }
    if measure is None or forest.sides is None:  # An earlier release's table does not say.
        return arguments
    space = "" if forest.numbers_needed is None else NOTE_GAP
    treated, control = forest.sides[0]
    is_dose = result.estimand.is_dose
    return arguments | {
        "notes": np.array(
            [[" v ".join(row.means) + space + row.needed for row in own] for own in rows], object
        ),
        "favours": measure.favours(
            (treated if len(forest.sides) == 1 else "the treatment", control)
        ),
        "risk_unit": measure.risk_unit if measure.in_points else None,
        "notes_label": _means_label(forest, measure, is_adjusted),
        "sides": [("Other doses", "Lowest dose")] if is_dose else forest.sides,
    }


def _of_observational(population: str, forest: ForestTable) -> dict[str, Any]:
    """The arguments that differ from a trial's."""
    assert forest.measure is not None
    return {
        "footnote": f"{confounding_note(population)} Counts are raw, and not adjusted.",
        "notes_label": f"adjusted {forest.measure.mean_noun}s",
    }


def _means_label(forest: ForestTable, measure: Measure, is_adjusted: bool) -> str:
    """Adjustment, strata, weights or censoring make a risk differ from events over patients."""
    if measure.risk_unit is None or forest.events is None:
        return "adjusted means" if is_adjusted else _PLAIN_MEANS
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
    populations = {getattr(each, "population_", "") for each in listed}
    population = "the patients who were not trimmed" if len(populations) > 1 else populations.pop()
    return scale_of(finders[0].estimand) | {
        "footnote": confounding_note(population) if population else None,
        "rules": [str(each.subgroup) for each in finders for _ in comparisons],
        "effects": np.dstack([*map(sides, ("effect", "lower", "upper"))]),
        "sizes": np.where(sides("n_held_out"), sides("n_held_out"), sides("n_patients")),
        "comparison": "" if several else comparisons[0],
        "covariates": comparisons * len(finders) if several else None,
        "notes": notes,
        "confidence_level": finders[0].confidence_level,
    }
