"""Covariates ranked by evidence."""

from typing import Any, Self

import numpy as np

from skcumtest._arrays import Floats, Mask
from skcumtest._resampling.corrections import threshold
from skcumtest._validation import is_integer, require, require_level
from skcumtest.plot._display import BLUE, VERMILION, Display, text
from skcumtest.plot._tested import tested_by


class CovariateRankingDisplay(Display):
    """The covariates' p-values, smallest first, with the corrected threshold.

    Parameters
    ----------
    names : list of str
        Of the first covariates, which get a row each. All others share the last row.
    pvalues : ndarray of shape (n_covariates,)
        In ranked order.
    significant : ndarray of shape (n_covariates,)
        Whether each is significant after the multiplicity correction.
    threshold : float
        The p-value that separates those from the others.
    threshold_label : str
        What the threshold is.
    adjusted : bool
        Whether the p-values are adjusted ones.

    Attributes
    ----------
    ax_ : matplotlib Axes
        Where it was drawn.
    figure_ : matplotlib Figure
        The figure of those axes.

    Examples
    --------
    >>> from skcumtest import CombinedInteractionTest, datasets
    >>> from skcumtest.plot import CovariateRankingDisplay
    >>> trial = datasets.make_trial("PC-Th1", n_decoys=9, random_state=0)
    >>> test = CombinedInteractionTest(random_state=0)
    >>> test = test.fit(trial.data, trial.target, trial.treatment)
    >>> CovariateRankingDisplay.from_estimator(test).names[0]
    'x0'
    """

    def __init__(
        self,
        *,
        names: list[str],
        pvalues: Floats,
        significant: Mask,
        threshold: float,
        threshold_label: str,
        adjusted: bool,
    ) -> None:
        self.names = names
        self.pvalues = pvalues
        self.significant = significant
        self.threshold = threshold
        self.threshold_label = threshold_label
        self.adjusted = adjusted

    @classmethod
    def from_estimator(
        cls, estimator: Any, *, alpha: float | None = None, max_named: int = 20, ax: Any = None
    ) -> Self:
        """Draw the results of a fitted test.

        Parameters
        ----------
        estimator : fitted test or selector
            Under Westfall-Young, a fixed sequence or a prior, no one raw p-value is the threshold,
            so adjusted p-values are drawn.
        alpha : float or None, default=None
            The level. None is a selector's own, or else 0.05.
        max_named : int, default=20
            The most covariates that get a row of their own.
        ax : matplotlib Axes or None, default=None
            None makes a new figure.

        Returns
        -------
        display : CovariateRankingDisplay
            What was drawn.
        """
        test = tested_by(estimator)
        level = getattr(estimator, "alpha", 0.05) if alpha is None else alpha
        require_level("alpha", level)
        require(is_integer(max_named, 1), "max_named", "a positive integer", max_named)
        ranking = test.ranking
        correction = test.method.correction
        significant = test.adjusted_pvalues[ranking] <= level
        adjusted = correction in ("westfall_young", "fixed_sequence") or test.method.has_prior
        return cls(
            names=test.names[:max_named],
            pvalues=(test.adjusted_pvalues if adjusted else test.pvalues)[ranking],
            significant=significant,
            threshold=level
            if adjusted
            else threshold(correction, level, test.n_tested, int(significant.sum())),
            threshold_label=f"{level:g}, uncorrected"
            if correction == "none"
            else f"{level:g} after {correction}",
            adjusted=adjusted,
        ).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw on ``ax``, or on a new figure."""
        n_named = len(self.names)
        n_others = len(self.pvalues) - len(self.names)
        ax = self._axes(ax, height=1.5 + 0.24 * (n_named + bool(n_others)))
        rows = np.minimum(np.arange(len(self.pvalues)), n_named)
        ax.hlines(rows[:n_named], 1, self.pvalues[:n_named], color="#DDDDDD", zorder=1)
        for chosen, colour, marker, label in (
            (self.significant, VERMILION, "D", "Significant"),
            (~self.significant, BLUE, "o", "Not significant"),
        ):
            # Points that would be drawn over one another are drawn once.
            points = np.unique(
                np.column_stack([np.log10(self.pvalues[chosen]).round(2), rows[chosen]]), axis=0
            )
            if len(points):
                ax.scatter(
                    10 ** points[:, 0],
                    points[:, 1],
                    s=24,
                    color=colour,
                    marker=marker,
                    label=label,
                    clip_on=False,
                )
        ax.axvline(
            self.threshold, color="black", linestyle="--", linewidth=1, label=self.threshold_label
        )
        labels = [*map(text, self.names), *([f"the other {n_others:,}"] if n_others else [])]
        ax.set_yticks(range(len(labels)), labels)
        ax.set(
            xscale="log",
            xlim=(1, min(self.pvalues.min(), self.threshold) / 2),
            ylim=(len(labels) - 0.4, -0.6),
        )
        ax.set_xlabel(
            f"{'Adjusted p' if self.adjusted else 'p'}-value (more evidence to the right)"
        )
        ax.legend(
            loc="lower right",
            bbox_to_anchor=(1, 1),
            ncols=3,
            frameon=False,
            columnspacing=1,
            handletextpad=0.3,
        )
        return self
