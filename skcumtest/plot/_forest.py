"""A forest plot of subgroups."""

import textwrap
from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from skcumtest._arrays import Floats
from skcumtest._estimators.parameters import require
from skcumtest._estimators.subgroups import SubgroupFinder
from skcumtest.plot._display import BLUE, GREY, VERMILION, Display, effect_label, ratio_axis, text


class SubgroupForestDisplay(Display):
    """The effect inside and outside each subgroup, with intervals that allow for the search.

    Parameters
    ----------
    rules : list of str
        One for each subgroup.
    effects : ndarray of shape (n_subgroups, 2, 3)
        Inside and outside: the estimate with its lower and upper limits.
    sizes : ndarray of shape (n_subgroups, 2)
        The held-out patients behind each estimate.
    comparison : str
        What an effect is.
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
    ) -> None:
        self.rules = rules
        self.effects = effects
        self.sizes = sizes
        self.comparison = comparison
        self.effect_scale = effect_scale
        self.event = event
        self.horizon = horizon

    @classmethod
    def from_estimator(cls, estimator: Any, *, ax: Any = None) -> Self:
        """Draw the subgroups of one or more fitted finders.

        Parameters
        ----------
        estimator : SubgroupFinder or list of SubgroupFinder
            Fitted, all for the same comparison, scale and confidence level.
        ax : matplotlib Axes or None, default=None
            None makes a new figure.

        Returns
        -------
        display : SubgroupForestDisplay
            What was drawn.
        """
        finders = list(estimator) if isinstance(estimator, list | tuple) else [estimator]
        holds = finders and all(isinstance(each, SubgroupFinder) for each in finders)
        require(holds, "estimator", "a SubgroupFinder or a list of them", estimator)
        for finder in finders:
            check_is_fitted(finder)
        kinds = {
            (each.comparison_, each.effect_scale_, each.horizon, each.event_, each.confidence_level)
            for each in finders
        }
        require(
            len(kinds) == 1,
            "The finders' comparison, scale, horizon, event and level",
            "the same",
            kinds,
        )
        [(comparison, scale, horizon, event, _)] = kinds
        return cls(
            rules=[each.rule_ for each in finders],
            effects=np.array(
                [
                    [
                        (each.effect_inside_, *each.effect_inside_ci_),
                        (each.effect_outside_, *each.effect_outside_ci_),
                    ]
                    for each in finders
                ]
            ),
            sizes=np.array([each._table["n_held_out"][:2] for each in finders]),
            comparison=comparison,
            effect_scale=scale,
            event=event,
            horizon=horizon,
        ).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw on ``ax``, or on a new figure."""
        ax = self._axes(ax, height=1.2 + 0.65 * len(self.rules))
        rows = 2.6 * np.arange(len(self.rules))[:, None] + [0, 1]
        known = np.isfinite(self.effects.sum(axis=2))
        for side, (colour, marker) in enumerate([(VERMILION, "s"), (BLUE, "o")]):
            effect, low, high = self.effects[known[:, side], side].T
            ax.errorbar(
                effect,
                rows[known[:, side], side],
                xerr=[effect - low, high - effect],
                fmt=marker,
                color=colour,
            )
        ax.axvline(0 if self.effect_scale == "difference" else 1, color=GREY, linewidth=0.8)
        if self.effect_scale != "difference":
            ax.set_xscale("log")
            ratio_axis(ax.xaxis)
        names = [
            name
            for rule in self.rules
            for name in (textwrap.fill(text(rule, 60), 34, break_long_words=False), "the others")
        ]
        ax.set_yticks(
            rows.ravel(),
            [
                f"{name} (n = {size:,})"
                for name, size in zip(names, self.sizes.ravel(), strict=True)
            ],
        )
        ax.set_ylim(rows.max() + 0.7, -0.7)
        numbers = [
            "{:.3g} ({:.2g} to {:.2g})".format(*each) for each in self.effects.reshape(-1, 3)
        ]
        right = ax.secondary_yaxis("right")
        right.set_ticks(rows.ravel(), np.where(known.ravel(), numbers, "too few to tell"))
        right.tick_params(length=0, labelsize="small")
        right.spines["right"].set_visible(False)
        ax.set_xlabel(effect_label(self.effect_scale, self.comparison, self.event, self.horizon))
        return self
