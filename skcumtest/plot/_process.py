"""The cumulative process along a covariate, as in the paper's figure."""

from typing import Any, Self

from skcumtest._arrays import Floats
from skcumtest._subgroups.paths import draw_paths
from skcumtest._trial import DesignArguments
from skcumtest._validation import require_choice
from skcumtest.plot._display import BLUE, GREY, VERMILION, Display, folded, text
from skcumtest.plot._tested import TrialWithTest


class CumulativeProcessDisplay(Display):
    """A covariate's observed path over null paths, with a simultaneous 95% band.

    The path climbs where the effect is above its average, and falls where it is below. With no
    interaction, the whole path stays in the band 95% of the time. The band is for one covariate
    and two arms: among many, some path will leave it by chance.

    Parameters
    ----------
    positions : ndarray of shape (n_paths, n_points)
        The share of patients along each path. The first path is the observed one.
    paths : ndarray of shape (n_paths, n_points)
        The heights.
    band : tuple of float
        Its lower and upper edges.
    ticks : dict
        Labels in the covariate's units, by position.
    covariate : str
        Its name.
    comparison : str
        What the effect is.

    Attributes
    ----------
    ax_ : matplotlib Axes
        Where it was drawn.
    figure_ : matplotlib Figure
        The figure of those axes.

    Examples
    --------
    >>> from skcumtest import CombinedInteractionTest, datasets
    >>> from skcumtest.plot import CumulativeProcessDisplay
    >>> trial = datasets.make_trial("PC-Th1", random_state=0)
    >>> data = trial.data, trial.target, trial.treatment
    >>> test = CombinedInteractionTest(random_state=0).fit(*data)
    >>> display = CumulativeProcessDisplay.from_estimator(test, *data)
    >>> bool(display.paths[0].min() < display.band[0])
    True
    """

    def __init__(
        self,
        *,
        positions: Floats,
        paths: Floats,
        band: tuple[float, float],
        ticks: dict[float, str],
        covariate: str,
        comparison: str,
    ) -> None:
        self.positions = positions
        self.paths = paths
        self.band = band
        self.ticks = ticks
        self.covariate = covariate
        self.comparison = comparison

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        y: Any,
        treatment: Any = None,
        *,
        covariate: str | int | None = None,
        kind: str = "bridge",
        control: Any = None,
        strata: Any = None,
        propensity: Any = None,
        clusters: Any = None,
        weights: Any = None,
        exposure: Any = None,
        ax: Any = None,
    ) -> Self:
        """Compute the paths under a test's own null, scale and adjustment, and draw them.

        Parameters
        ----------
        estimator : fitted test or selector
            With ``null="asymptotic"``, the draws are those of ``null="order"``.
        X, y, treatment, strata, propensity, clusters, weights, exposure : array-like
            What it was fitted to.
        covariate : str, int or None, default=None
            An ordered column of X. None is the ordered one with the most evidence.
        kind : {"bridge", "excursion"}, default="bridge"
            An excursion is the bridge shifted cyclically to start at its minimum.
        control : label or None, default=None
            The arm that the effect is measured against. Of three or more unordered arms, the
            pair that `summary` names is drawn, and this only sets its direction. None is the
            estimator's control.
        ax : matplotlib Axes or None, default=None
            None makes a new figure.

        Returns
        -------
        display : CumulativeProcessDisplay
            What was drawn.
        """
        require_choice("kind", kind, ("bridge", "excursion"))
        design = DesignArguments(treatment, strata, propensity, clusters, weights, exposure)
        tested = TrialWithTest.read(estimator, X, y, design, control, "covariate")
        index = tested.index(covariate, ordered=True)
        paths = draw_paths(tested.trial, tested.estimand, tested.test, index, kind)
        return cls(**paths._asdict()).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw on ``ax``, or on a new figure."""
        ax = self._axes(ax)
        ax.axhspan(*self.band, color=BLUE, alpha=0.12, linewidth=0, label="Simultaneous 95% band")
        lines = ax.plot(
            self.positions[1:].T, self.paths[1:].T, color=GREY, alpha=0.35, linewidth=0.6
        )
        lines[0].set_label("No interaction")
        marker = "o" if self.paths.shape[1] < 20 else None
        ax.plot(
            self.positions[0],
            self.paths[0],
            color=VERMILION,
            linewidth=2,
            marker=marker,
            label="Observed",
        )
        places = sorted(self.ticks)
        apart = [
            place
            for place, before in zip(places, [-1, *places], strict=False)
            if place - before > 0.07
        ]
        labels = [text(self.ticks[place], 18) for place in apart]
        ax.set_xticks(
            apart, labels, **({"rotation": 25, "ha": "right"} if max(map(len, labels)) > 8 else {})
        )
        ring = ", from the path's lowest point" if self.band[0] == 0 else ""
        ax.set_xlabel(f"{text(self.covariate)} (spaced by share of patients{ring})")
        ax.set_ylabel(f"Cumulative effect above average\n{folded(self.comparison)}")
        ax.set_xlim(0, 1)
        ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)
        return self
