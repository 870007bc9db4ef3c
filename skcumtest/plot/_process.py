"""The paper's figure."""

from collections.abc import Iterator
from itertools import islice
from typing import Any, Self

import numpy as np

from skcumtest._arrays import Floats
from skcumtest._estimators.parameters import draw_seed, require_choice
from skcumtest._resampling.draws import NullDraws
from skcumtest._resampling.guards import choose_guards
from skcumtest._residuals import compute_residuals
from skcumtest._statistics.definitions import Bridge, bridge, max_bridge, max_excursion
from skcumtest._subgroups.effects import describe
from skcumtest._trial import DesignArguments
from skcumtest.plot._display import (
    BLUE,
    GREY,
    VERMILION,
    Display,
    Subject,
    compared_arms,
    text,
    value_label,
)

_N_BLOCKS = 32
_N_SHOWN = 50
_MAX_POINTS = 2000


class CumulativeProcessDisplay(Display):
    """A covariate's observed path over null paths, with a simultaneous 95% band.

    The path climbs where the effect is above its average, and falls where it is below. With no
    interaction, the whole path stays in the band 95% of the time.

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
            An excursion is the bridge closed into a ring and restarted at its lowest point.
        control : label or None, default=None
            The arm that the effect is measured against. Of three or more unordered arms, the
            pair that `summary` names is drawn, and this only turns that pair round.
        ax : matplotlib Axes or None, default=None
            None makes a new figure.

        Returns
        -------
        display : CumulativeProcessDisplay
            What was drawn.
        """
        require_choice("kind", kind, ("bridge", "excursion"))
        design = DesignArguments(treatment, strata, propensity, clusters, weights, exposure)
        subject = Subject.read(estimator, X, y, design, covariate, ordered=True)
        test, trial, index = subject.test, subject.trial, subject.index
        column, name = trial.covariates.column(index), trial.covariates.name(index)
        order = np.argsort(column.values)[: np.count_nonzero(~np.isnan(column.values))]
        values, sizes = np.unique(column.values[order], return_counts=True)
        if not column.ordered and len(values) > 2:
            raise ValueError(
                f"The levels of {name!r} have no order, and so no path. Use TreatmentEffectDisplay."
            )

        if index in trial.given:
            raise ValueError(f"{name!r} is given, and so has no path. Use TreatmentEffectDisplay.")

        null, seed = (
            "order" if test.null == "asymptotic" else test.null,
            draw_seed(test.random_state),
        )
        residuals = compute_residuals(trial, null, test.effect_scale_, test.adjust, seed)
        place = trial.covariates.positions[index]
        turned = compared_arms(test, trial, place, control)
        arms = () if test._pairs is None else tuple(test._pairs[place].tolist())
        contrast = residuals.design.pairs.index(arms) if arms else 0
        sign = 1 if turned.treatment.labels[0] == trial.treatment.labels[(*arms, 0)[0]] else -1

        def paths(draws: NullDraws) -> Iterator[Bridge]:
            block = draws.allocate(1)
            for b in range(_N_BLOCKS):
                draws.fill(block, seed % 2**64, b)
                modified = block[0, contrast - draws.n_contrasts, order]
                yield bridge(sign * modified.T.astype(float), sizes)

        # As the p-value is the largest of the plain draws and the guards, the band is the widest.
        plain = NullDraws(residuals, null, for_baselines=False)
        guards = choose_guards(residuals, null, False, np.array([sizes.sum() - sizes.max()]))
        statistic = max_bridge if kind == "bridge" else max_excursion
        edge = max(
            float(np.quantile(np.concatenate([*map(statistic, paths(draws))])[1:], 0.95))
            for draws in (plain, *(guard.draws for guard in guards))
        )
        every = (heights for path in paths(plain) for heights in path.closed)
        shown = [_thin(heights, sizes, kind) for heights in islice(every, _N_SHOWN + 1)]

        # Each label stands in the middle of the patients who have its value.
        ends = np.cumsum(sizes) / sizes.sum()
        groups = np.unique(np.searchsorted(ends, np.linspace(0.02, 0.98, 7)))
        middles = (ends - sizes / sizes.sum() / 2 - shown[0][2]) % 1
        return cls(
            positions=np.array([each[0] for each in shown]),
            paths=np.array([each[1] for each in shown]),
            band=(-edge if kind == "bridge" else 0.0, edge),
            ticks={float(middles[group]): value_label(column, values[group]) for group in groups},
            covariate=name,
            comparison=describe(turned, test.effect_scale_),
        ).plot(ax)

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
        ax.set_ylabel(f"Cumulative effect above average\n{text(self.comparison)}")
        ax.set_xlim(0, 1)
        ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)
        return self


def _thin(path: Floats, sizes: Any, kind: str) -> tuple[Floats, Floats, float]:
    """The positions and heights to draw, and the position at which they start."""
    positions = np.append(0, np.cumsum(sizes)) / sizes.sum()
    start = int(path[:-1].argmin()) if kind == "excursion" else 0
    heights = np.append(path[start:-1], path[: start + 1]) - path[start]
    shifted = np.append(positions[start:-1], 1 + positions[: start + 1]) - positions[start]
    keep = np.linspace(0, len(path) - 1, min(len(path), _MAX_POINTS)).round().astype(int)
    return shifted[keep], heights[keep], positions[start]
