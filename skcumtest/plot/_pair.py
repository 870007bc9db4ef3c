"""The effect of treatment over two covariates."""

from typing import Any, Self

import numpy as np

from skcumtest._arrays import Floats
from skcumtest._effects.words import has_one_limit
from skcumtest._extras import import_extra
from skcumtest._subgroups.curves import effects_over
from skcumtest._trial import DesignArguments
from skcumtest.plot._display import BLUE, VERMILION, Display, effect_label, text, write_footnote
from skcumtest.plot._tested import TrialWithTest


class PairEffectDisplay(Display):
    """The treatment's effect in each cell of the table that `PairInteractionTest` examines.

    Colour is the distance from the overall effect. The 95% limits hold for one cell at a time.

    Parameters
    ----------
    effects : ndarray of shape (n_rows, n_columns, 3)
        Each estimate with its lower and upper limits; NaN where there are too few patients.
    overall : float
        The effect in all patients who have both values.
    covariates : list of str
        The names of the covariates of the rows and of the columns.
    labels : list of list of str
        For each of the two, what its rows or columns hold.
    measure : str
        What an effect is.
    is_ratio : bool
        Whether effects are ratios, and not differences.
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
    >>> import numpy as np
    >>> from skcumtest import PairInteractionTest
    >>> from skcumtest.plot import PairEffectDisplay
    >>> rng = np.random.default_rng(0)
    >>> X, arm = rng.integers(2, size=(800, 3)), np.arange(800) % 2
    >>> y = 2 * arm * (X[:, 0] != X[:, 2]) + rng.normal(size=800)
    >>> test = PairInteractionTest(random_state=0).fit(X, y, arm)
    >>> abs(PairEffectDisplay.from_estimator(test, X, y, arm).effects[..., 0].round())
    array([[0., 2.],
           [2., 0.]])
    """

    footnote: str | None = None  # An earlier release's pickle has none of its own.

    def __init__(
        self,
        *,
        effects: Floats,
        overall: float,
        covariates: list[str],
        labels: list[list[str]],
        measure: str,
        is_ratio: bool,
        footnote: str | None = None,
    ) -> None:
        self.effects = effects
        self.overall = overall
        self.covariates = covariates
        self.labels = labels
        self.measure = measure
        self.is_ratio = is_ratio
        self.footnote = footnote

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        y: Any,
        treatment: Any = None,
        *,
        pair: Any = None,
        control: Any = None,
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
        estimator : fitted PairInteractionTest, or a selector with one
            It says how to read the data, and on which scale.
        X, y, treatment, strata, propensity, clusters, weights, exposure : array-like
            What it was fitted to.
        pair : two names or indices, or None, default=None
            One of the pairs that were tested. None is the one with the most evidence.
        control : label or None, default=None
            The arm that effects are measured against. Of three or more unordered arms, the two
            that `summary` names are compared, and this only sets the direction. None is the
            estimator's control.
        adjust_for : array-like, "all" or None, default=None
            The baseline columns that effects are adjusted for, as in `SubgroupEffects`.
        ax : matplotlib Axes or None, default=None
            None makes a new figure.
        population : {"all", "treated", "overlap"} or None, default=None
            With ``propensity="estimate"``, over whom effects are averaged. None is an analysis's
            own, and otherwise "all".

        Returns
        -------
        display : PairEffectDisplay
            What was drawn.
        """
        design = DesignArguments(treatment, strata, propensity, clusters, weights, exposure)
        tested = TrialWithTest.read(estimator, X, y, design, control, "pair", population)
        members, place = tested.pair(pair)
        estimand = tested.estimand.between(tested.test.arms_behind(place, tested.trial.treatment))
        [comparison] = tested.comparisons(estimand, adjust_for)
        cells = effects_over(tested.trial.covariates, members, comparison)
        scale = comparison.scale
        return cls(
            effects=cells.effects,
            overall=cells.overall,
            covariates=cells.covariates,
            labels=cells.labels,
            measure=effect_label(scale.name, cells.comparison, scale.event, scale.horizon),
            is_ratio=scale.is_ratio,
            footnote=tested.footnote,
        ).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw on ``ax``, or on a new figure."""
        ax = self._axes(ax)
        colors = import_extra("matplotlib.colors", "plot")
        known = np.asarray(np.isfinite(self.effects).all(axis=-1))
        lone = has_one_limit(self.effects) & self.is_ratio
        known &= ~lone
        effects = np.where(known, self.effects[..., 0], np.nan)
        excess = np.log(effects / self.overall) if self.is_ratio else effects - self.overall
        reach = np.abs(np.nan_to_num(excess)).max() or 1
        shades = colors.LinearSegmentedColormap.from_list("", [BLUE, "white", VERMILION])
        # The palette's own ends are too dark to write on.
        limits = {"vmin": -1.5 * reach, "vmax": 1.5 * reach}
        ax.pcolormesh(excess, cmap=shades, edgecolors="white", **limits)
        size = 9 if len(self.labels[1]) <= 4 else 6
        for row, column in np.ndindex(known.shape):
            words = "{:.3g}\n{:.2g} to {:.2g}".format(*self.effects[row, column])
            words = words if (known | lone)[row, column] else "not estimable"
            ax.text(column + 0.5, row + 0.5, words, ha="center", va="center", size=size)
        for axis, name, labels in zip(
            (ax.yaxis, ax.xaxis), self.covariates, self.labels, strict=True
        ):
            axis.set_ticks(np.arange(len(labels)) + 0.5, [text(label, 22) for label in labels])
            axis.set_label_text(text(name))
        if sum(map(len, self.labels[1])) > 60:
            ax.set_xticks(ax.get_xticks(), ax.get_xticklabels(), rotation=25, ha="right")
        ax.set_title(f"{self.measure}, with 95% limits; overall {self.overall:.3g}", size="medium")
        write_footnote(ax, self.footnote)
        return self
