"""The effect of treatment along a covariate."""

from typing import Any, Self

import numpy as np

from skcumtest._arrays import Floats
from skcumtest._scales import SCALES
from skcumtest._subgroups.curves import effects_along
from skcumtest._trial import DesignArguments
from skcumtest._validation import require_choice, require_share
from skcumtest.plot._display import (
    GREY,
    PALETTE,
    Display,
    draw_lone_limits,
    effect_label,
    ratio_axis,
    scale_of,
    text,
    write_footnote,
)
from skcumtest.plot._tested import TrialWithTest


class TreatmentEffectDisplay(Display):
    """The treatment's effect along a covariate, or by level, beside the overall effect.

    Each point compares the arms among the patients of one level, or of a sliding window. The 95%
    band holds point by point, or for all the points at once.

    Parameters
    ----------
    values : ndarray of shape (n_points,)
        The covariate's median in each window, or the names of the levels.
    effects : ndarray of shape (n_comparisons, n_points, 3)
        Each estimate with its lower and upper limits.
    overall : ndarray of shape (n_comparisons,)
        The effect in all patients with a value.
    covariate : str
        Its name.
    comparisons : list of str
        What each effect is.
    effect_scale : str
        As in the estimators.
    event : str or None
        For an outcome with two values, the one that the effects describe.
    horizon : float or None, default=None
        For a survival outcome, the time up to which it counts.
    band : {"pointwise", "simultaneous"}, default="pointwise"
        What the limits are.
    footnote : str or None, default=None
        What the effects are, such as whom they describe in an observational study.

    Attributes
    ----------
    ax_ : matplotlib Axes
        Where it was drawn.
    figure_ : matplotlib Figure
        The figure of those axes.

    Examples
    --------
    >>> from skcumtest import CombinedInteractionTest, datasets
    >>> from skcumtest.plot import TreatmentEffectDisplay
    >>> trial = datasets.make_trial("PC-Th1", n_samples=2000, random_state=0)
    >>> data = trial.data, trial.target, trial.treatment
    >>> test = CombinedInteractionTest(random_state=0).fit(*data)
    >>> abs(TreatmentEffectDisplay.from_estimator(test, *data).effects[0, [0, -1], 0].round())
    array([0., 2.])
    """

    footnote: str | None = None  # An earlier release's pickle has none of its own.

    def __init__(
        self,
        *,
        values: np.ndarray,
        effects: Floats,
        overall: Floats,
        covariate: str,
        comparisons: list[str],
        effect_scale: str,
        event: str | None,
        horizon: float | None = None,
        band: str = "pointwise",
        footnote: str | None = None,
    ) -> None:
        self.values = values
        self.effects = effects
        self.overall = overall
        self.covariate = covariate
        self.comparisons = comparisons
        self.effect_scale = effect_scale
        self.event = event
        self.horizon = horizon
        self.band = band
        self.footnote = footnote

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        y: Any,
        treatment: Any = None,
        *,
        covariate: str | int | None = None,
        window: float = 0.25,
        band: str = "pointwise",
        control: Any = None,
        arm: Any = None,
        adjust_for: Any = None,
        strata: Any = None,
        propensity: Any = None,
        clusters: Any = None,
        weights: Any = None,
        exposure: Any = None,
        ax: Any = None,
        population: str | None = None,
    ) -> Self:
        """Estimate the effects on a test's scale, and draw them.

        Parameters
        ----------
        estimator : fitted test or selector
            It says how to read the data, and on which scale.
        X, y, treatment, strata, propensity, clusters, weights, exposure : array-like
            What it was fitted to.
        covariate : str, int or None, default=None
            A column of X. None is the one with the most evidence. Categories, and numbers with up
            to six values, are drawn by level; of more than 20 levels, the 20 largest.
        window : float, default=0.25
            The share of patients in each sliding window. Tied patients stay together.
        band : {"pointwise", "simultaneous"}, default="pointwise"
            A simultaneous band holds the true effects of all the windows or levels, in all the
            arms drawn, in 95% of trials. It does not allow for the choice of covariate.
        control : label or None, default=None
            The arm that effects are measured against. Each other unordered arm gets a curve.
            None is the estimator's control.
        arm : label or None, default=None
            Of several unordered arms, draw only this one.
        adjust_for : array-like, "all" or None, default=None
            The baseline columns that effects are adjusted for, as in `SubgroupEffects`.
        ax : matplotlib Axes or None, default=None
            None makes a new figure.
        population : {"all", "treated", "overlap"} or None, default=None
            With ``propensity="estimate"``, over whom effects are averaged. None is an analysis's
            own, and otherwise "all".

        Returns
        -------
        display : TreatmentEffectDisplay
            What was drawn.
        """
        require_share("window", window)
        require_choice("band", band, ("pointwise", "simultaneous"))
        design = DesignArguments(treatment, strata, propensity, clusters, weights, exposure)
        tested = TrialWithTest.read(estimator, X, y, design, control, "covariate", population)
        covariates = tested.trial.covariates
        index = tested.index(covariate)
        name = covariates.name(index)
        estimand = tested.estimand.only(arm, tested.trial)
        comparisons = tested.comparisons(estimand, adjust_for)
        is_simultaneous = band == "simultaneous"
        curves = effects_along(name, covariates.column(index), comparisons, window, is_simultaneous)
        return cls(
            **curves._asdict(),
            covariate=name,
            band=band,
            footnote=tested.footnote,
            **scale_of(estimand),
        ).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw on ``ax``, or on a new figure."""
        ax = self._axes(ax)
        by_level = self.values.dtype.kind == "U"
        several = len(self.effects) > 1
        is_ratio = SCALES[self.effect_scale].is_ratio
        lowest = 0 if is_ratio else -np.inf
        handles = []
        for k, effects in enumerate(self.effects):
            known = np.isfinite(effects).all(axis=1) & (effects[:, 0] > lowest)
            effect, low, high = np.where(known, effects.T, np.nan)
            places = self.values
            colour = PALETTE[k % len(PALETTE)]
            if by_level:
                places = np.arange(len(effect)) + 0.4 * ((k + 0.5) / len(self.effects) - 0.5)
                handles.append(
                    ax.errorbar(
                        places, effect, [effect - low, high - effect], fmt="o", color=colour
                    )
                )
            else:
                band = ax.fill_between(
                    self.values, low, high, color=colour, alpha=0.18, linewidth=0
                )
                handles.append((band, *ax.plot(self.values, effect, color=colour, linewidth=2)))
            if is_ratio:
                draw_lone_limits(ax, places, effects, colour, is_vertical=True)
            overall = ax.axhline(
                self.overall[k] if lowest < self.overall[k] < np.inf else np.nan,
                color=colour if several else "black",
                linestyle="--",
                linewidth=1,
            )
        ax.axhline(1 if is_ratio else 0, color=GREY, linewidth=0.8)
        if by_level:
            labels = [text(label, 28) for label in self.values]
            crowded = max(map(len, labels)) * len(labels) > 60
            ax.set_xticks(
                range(len(labels)), labels, **({"rotation": 35, "ha": "right"} if crowded else {})
            )
            ax.set_xlim(-0.5, len(labels) - 0.5)
        if is_ratio:
            ax.set_yscale("log")
            ratio_axis(ax.yaxis)
        ax.set_xlabel(text(self.covariate) + ("" if by_level else " (median of a sliding window)"))
        ax.set_ylabel(
            effect_label(
                self.effect_scale, "" if several else self.comparisons[0], self.event, self.horizon
            ).strip()
        )
        names = (
            [f" {text(each, 34)}" for each in self.comparisons]
            if several
            else [f"Effect, with {self.band} 95% limits"]
        )
        ax.legend(
            [*handles, overall],
            [*names, "Overall effect"],
            loc="lower center",
            bbox_to_anchor=(0.5, 1),
            ncols=2,
            title=f"With {self.band} 95% limits" if several else None,
            frameon=False,
        )
        write_footnote(ax, self.footnote)
        return self
