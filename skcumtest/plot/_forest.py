"""A forest plot of subgroups."""

from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from skcumtest._arrays import Floats
from skcumtest._effects.words import in_words, needed_in_words
from skcumtest._estimators.parameters import require
from skcumtest._estimators.subgroup_effects import SubgroupEffects
from skcumtest._estimators.subgroups import SubgroupFinder
from skcumtest._scales import SCALES
from skcumtest._subgroups.forest import NEEDED_COLUMNS
from skcumtest.plot._display import (
    BLUE,
    GREY,
    PALETTE,
    VERMILION,
    Display,
    effect_label,
    folded,
    ratio_axis,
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
    numbers_needed : ndarray of shape (n_subgroups, n_lines, 3) or None, default=None
        To treat, with their limits. Those that are not NaN stand beside their risk differences.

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
        numbers_needed: Floats | None = None,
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
        self.numbers_needed = numbers_needed

    @classmethod
    def from_estimator(cls, estimator: Any, *, ax: Any = None) -> Self:
        """Draw the subgroups of a fitted estimator.

        Parameters
        ----------
        estimator : SubgroupEffects, SubgroupFinder or list of SubgroupFinder
            Finders must all be for the same comparison, scale and confidence level.
        ax : matplotlib Axes or None, default=None
            None makes a new figure.

        Returns
        -------
        display : SubgroupForestDisplay
            What was drawn.
        """
        if not isinstance(estimator, SubgroupEffects):
            return cls._of_finders(estimator).plot(ax)
        check_is_fitted(estimator)
        forest = estimator._forest
        return cls(
            rules=forest.subgroups,
            effects=forest.effects,
            sizes=forest.counts_in_words(),
            comparison=forest.comparisons[0] if len(forest.comparisons) == 1 else "",
            effect_scale=estimator.effect_scale_,
            event=estimator.event_,
            horizon=estimator.horizon,
            comparisons=forest.comparisons,
            covariates=forest.covariates,
            shrunken=forest.shrunken,
            numbers_needed=forest.numbers_needed,
        ).plot(ax)

    @classmethod
    def _of_finders(cls, estimator: Any) -> Self:
        finders = list(estimator) if isinstance(estimator, list | tuple) else [estimator]
        holds = finders and all(isinstance(each, SubgroupFinder) for each in finders)
        require(
            holds, "estimator", "SubgroupEffects, a SubgroupFinder or a list of those", estimator
        )
        for finder in finders:
            check_is_fitted(finder)
        kinds = {
            (
                tuple(f._table["comparison"][::3]),
                f.effect_scale_,
                f.horizon,
                f.event_,
                f.confidence_level,
            )
            for f in finders
        }
        what = "The finders' comparison, scale, horizon, event and level"
        require(len(kinds) == 1, what, "the same", kinds)
        [(comparisons, scale, horizon, event, _)] = kinds

        def sides(column: str) -> np.ndarray:
            return np.reshape([each._table[column] for each in finders], (-1, 3))[:, :2]

        several = len(comparisons) > 1
        are_risks = all(NEEDED_COLUMNS[0] in each._table for each in finders)
        return cls(
            rules=[each.rule_ for each in finders for _ in comparisons],
            effects=np.dstack([*map(sides, ("effect", "lower", "upper"))]),
            sizes=np.where(sides("n_held_out"), sides("n_held_out"), sides("n_patients")),
            comparison="" if several else comparisons[0],
            effect_scale=scale,
            event=event,
            horizon=horizon,
            covariates=list(comparisons) * len(finders) if several else None,
            numbers_needed=np.dstack([*map(sides, NEEDED_COLUMNS)]) if are_risks else None,
        )

    def plot(self, ax: Any = None) -> Self:
        """Draw on ``ax``, or on a new figure."""
        n_subgroups, n_lines = self.effects.shape[:2]
        headings = np.array(self.covariates or [""] * n_subgroups)
        is_new = (headings != np.append("", headings[:-1])) & (headings != "")
        rows = (n_lines + 0.6 * (n_lines > 1)) * np.arange(n_subgroups) + 1.2 * np.cumsum(is_new)
        rows = rows[:, None] + np.arange(n_lines)
        spacing = 0.22 if self.comparisons else 0.3
        ax = self._axes(ax, 1.5 + spacing * (rows.max() + 1), 9 if self.comparisons else 7)
        known = np.isfinite(np.abs(self.effects).sum(axis=2))
        self._draw_effects(ax, rows, known)
        ax.set_ylim(rows.max() + 0.7, min(-0.7, rows[0, 0] - 1.7 * is_new[0]))
        ax.set_xlabel(
            effect_label(self.effect_scale, self.comparison, self.event, self.horizon).strip()
        )

        numbers = np.reshape([*map(in_words, self.effects.reshape(-1, 3))], known.shape).tolist()
        if self.comparisons:
            places = rows.mean(axis=1)
            names = [text(rule, 34) for rule in self.rules]
            numbers = np.char.add(np.char.add(numbers, "    "), self.sizes)
        else:
            rules = [folded(rule) for rule in self.rules]
            sides = [name for rule in rules for name in (rule, "the others")]
            places = rows.ravel()
            names = [
                f"{name} (n = {n:,})" for name, n in zip(sides, self.sizes.ravel(), strict=True)
            ]
        if self.numbers_needed is not None:
            needed = map(needed_in_words, self.numbers_needed.reshape(-1, 3))
            lines = zip(np.ravel(numbers), needed, strict=True)
            numbers = ["    ".join(line).strip() for line in lines]
        ax.set_yticks([*places, *(rows[is_new, 0] - 1)], [*names, *map(text, headings[is_new])])
        for label in ax.get_yticklabels()[len(places) :]:
            label.set_fontweight("bold")
        ax.tick_params(axis="y", length=0)
        right = ax.secondary_yaxis("right")
        right.set_ticks(rows.ravel(), np.ravel(numbers))
        right.tick_params(length=0, labelsize="small")
        right.spines["right"].set_visible(False)
        if self.comparisons:
            what = "Events/patients" if "/" in self.sizes[0, 0] else "Patients"
            caption = f"Effect (interval)\n{what}, treated v control"
            ax.text(1.02, 1, caption, transform=ax.transAxes, size="small", va="bottom")
            ax.legend(
                loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False, fontsize="small"
            )
        return self

    def _draw_effects(self, ax: Any, rows: Floats, known: np.ndarray) -> None:
        for line in range(rows.shape[1]):
            effect, low, high = self.effects[known[:, line], line].T
            places = rows[known[:, line], line]
            errors = [effect - low, high - effect]
            if not self.comparisons:
                ax.errorbar(
                    effect, places, xerr=errors, fmt="so"[line], color=(VERMILION, BLUE)[line]
                )
                continue
            colour = PALETTE[line % len(PALETTE)]
            name = f" {text(self.comparisons[line], 34)}"
            ax.errorbar(effect, places, xerr=errors, fmt="s", ms=4, color=colour, label=name)
            ax.axvline(self.effects[0, line, 0], color=colour, linestyle="--", linewidth=0.8)
        if self.shrunken is not None:
            style = {"fillstyle": "none", "color": "black", "ms": 5, "label": "Shrunken"}
            ax.plot(self.shrunken[1:].ravel(), rows[1:].ravel(), "o", **style)
        is_ratio = SCALES[self.effect_scale].is_ratio
        ax.axvline(1 if is_ratio else 0, color=GREY, linewidth=0.8)
        if is_ratio:
            ax.set_xscale("log")
            ratio_axis(ax.xaxis)
