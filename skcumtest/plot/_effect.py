"""The effect of treatment along a covariate."""

from typing import Any, Self

import numpy as np

from skcumtest._arrays import Floats, Mask
from skcumtest._estimators.parameters import require, require_share
from skcumtest._subgroups.effects import describe, estimate_effect
from skcumtest._subgroups.rules import show_number
from skcumtest._trial import DesignArguments, Trial
from skcumtest._trial.columns import Column
from skcumtest.plot._display import (
    GREY,
    PALETTE,
    Display,
    Subject,
    effect_label,
    ratio_axis,
    text,
    value_label,
)

_MAX_ORDERED_LEVELS = 6
_MAX_LEVELS = 20
_N_WINDOWS = 30


class TreatmentEffectDisplay(Display):
    """The treatment's effect along a covariate, or by level, beside the overall effect.

    Each point compares the arms among the patients of one level, or of a sliding window. The 95%
    band holds point by point, so it describes; the p-value is what tests.

    Parameters
    ----------
    values : ndarray of shape (n_points,)
        The covariate's median in each window, or labels for levels.
    effects : ndarray of shape (n_comparisons, n_points, 3)
        Each estimate with its lower and upper limits.
    overall : ndarray of shape (n_comparisons,)
        The effect in all patients with a value.
    covariate : str
        Its name.
    comparisons : list of str
        What each effect is.
    effect_scale : str
        Any but "difference" means ratios.
    event : str or None
        For an outcome with two values, the one that the effects describe.
    horizon : float or None, default=None
        For differences in the mean time alive, the time up to which it counts.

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
    ) -> None:
        self.values = values
        self.effects = effects
        self.overall = overall
        self.covariate = covariate
        self.comparisons = comparisons
        self.effect_scale = effect_scale
        self.event = event
        self.horizon = horizon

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
        control: Any = None,
        strata: Any = None,
        propensity: Any = None,
        clusters: Any = None,
        weights: Any = None,
        exposure: Any = None,
        ax: Any = None,
    ) -> Self:
        """Estimate the effects on a test's scale, and draw them.

        Parameters
        ----------
        estimator : fitted test or selector
            It says how to read the data, and on which scale.
        X, y, treatment, strata, propensity, clusters, weights, exposure : array-like
            What it was fitted to.
        covariate : str, int or None, default=None
            A column of X. None is the one with the most evidence. Labels, and numbers with up to
            six values, are drawn by level; of more than 20 levels, the 20 largest.
        window : float, default=0.25
            The share of patients in each sliding window. Tied patients stay together.
        control : label or None, default=None
            The arm that effects are measured against. Each other unordered arm gets a curve.
        ax : matplotlib Axes or None, default=None
            None makes a new figure.

        Returns
        -------
        display : TreatmentEffectDisplay
            What was drawn.
        """
        require_share("window", window)
        design = DesignArguments(treatment, strata, propensity, clusters, weights, exposure)
        subject = Subject.read(estimator, X, y, design, covariate)
        whole, index, scale = subject.trial, subject.index, subject.test.effect_scale_
        values, ranges = _groups(whole.covariates.column(index), window)
        trials, effects = _comparisons(whole, control), []
        for trial in trials:
            x = trial.covariates.column(index).values
            groups: list[Mask] = [*((x >= low) & (x <= high) for low, high in ranges), ~np.isnan(x)]
            effects.append(
                [estimate_effect(trial, group, scale).interval(scale, 0.95) for group in groups]
            )
        return cls(
            values=values,
            effects=np.array(effects)[:, :-1],
            overall=np.array(effects)[:, -1, 0],
            covariate=whole.covariates.name(index),
            comparisons=[describe(trial, scale) for trial in trials],
            effect_scale=scale,
            event=whole.outcome.event,
            horizon=subject.test.horizon,
        ).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw on ``ax``, or on a new figure."""
        ax = self._axes(ax)
        by_level, several = self.values.dtype.kind == "U", len(self.effects) > 1
        handles = []
        for k, effects in enumerate(self.effects):
            effect, low, high = np.where(np.isfinite(effects).all(axis=1), effects.T, np.nan)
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
            overall = ax.axhline(
                self.overall[k], color=colour if several else "black", linestyle="--", linewidth=1
            )
        ax.axhline(0 if self.effect_scale == "difference" else 1, color=GREY, linewidth=0.8)
        if by_level:
            labels = [text(label, 28) for label in self.values]
            crowded = max(map(len, labels)) * len(labels) > 60
            ax.set_xticks(
                range(len(labels)), labels, **({"rotation": 35, "ha": "right"} if crowded else {})
            )
            ax.set_xlim(-0.5, len(labels) - 0.5)
        if self.effect_scale != "difference":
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
            else ["Effect, with pointwise 95% limits"]
        )
        ax.legend(
            [*handles, overall],
            [*names, "Overall effect"],
            loc="lower center",
            bbox_to_anchor=(0.5, 1),
            ncols=2,
            frameon=False,
        )
        return self


def _comparisons(trial: Trial, control: Any) -> list[Trial]:
    labels = trial.treatment.labels
    if trial.treatment.kind != "multi_arm":
        return [trial.with_control(control)]
    require(
        control is None or control in labels, "control", f"None or one of {list(labels)}", control
    )
    first = 0 if control is None else labels.index(control)
    return [trial.between(first, other) for other in range(len(labels)) if other != first]


def _groups(column: Column, window: float) -> tuple[np.ndarray, Floats]:
    """What to show on the axis, and the lowest and highest value of each group."""
    ascending = np.sort(column.values[~np.isnan(column.values)])
    levels, sizes = np.unique(ascending, return_counts=True)
    if column.labels is not None or not column.ordered or len(levels) <= _MAX_ORDERED_LEVELS:
        levels = np.sort(levels[np.argsort(-sizes, kind="stable")[:_MAX_LEVELS]])
        exact = column.labels is None and column.kind == "number" and not column.ordered
        labels = [show_number(level) if exact else value_label(column, level) for level in levels]
        return np.array(labels), np.column_stack([levels, levels])
    width = max(2, round(window * len(ascending)))
    starts = np.linspace(0, len(ascending) - width, _N_WINDOWS).round().astype(int)
    ranges = np.unique(np.column_stack([ascending[starts], ascending[starts + width - 1]]), axis=0)
    medians = np.array(
        [np.median(ascending[(ascending >= low) & (ascending <= high)]) for low, high in ranges]
    )
    # Where heavy ties give several windows one median, the first speaks for it.
    medians, first = np.unique(medians, return_index=True)
    # A line through so few would suggest a trend, and matplotlib has no axis for durations.
    if len(medians) < _MAX_ORDERED_LEVELS or column.kind == "duration":
        return _bins(column, ascending)
    shown = column.in_units(medians)
    if column.kind == "date":
        shown = shown.astype(np.int64).astype("M8[s]")
    return shown, ranges[first]


def _bins(column: Column, ascending: Floats) -> tuple[np.ndarray, Floats]:
    """Groups of about a tenth of the patients, or more where they are tied."""
    highs = np.unique(np.quantile(ascending, np.linspace(0.1, 1, 10), method="inverted_cdf"))
    lows = ascending[np.append(0, np.searchsorted(ascending, highs[:-1], "right"))]
    ranges = np.column_stack([lows, highs])
    labels = [" to ".join(value_label(column, end) for end in np.unique(each)) for each in ranges]
    return np.array(labels), ranges
