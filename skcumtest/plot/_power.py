"""Power against the size of the trial."""

from typing import Any, Self

import numpy as np

import skcumtest
from skcumtest._extras import import_extra
from skcumtest.plot._display import BLUE, GREY, Display, folded


class PowerCurveDisplay(Display):
    """Power against the number of patients, with its Monte Carlo limits and the size needed.

    Parameters
    ----------
    table : data frame
        What `power_curve` returns.

    Attributes
    ----------
    ax_ : matplotlib Axes
        Where it was drawn.
    figure_ : matplotlib Figure
        The figure of those axes.

    Examples
    --------
    >>> from skcumtest import datasets
    >>> from skcumtest.plot import PowerCurveDisplay
    >>> pilot = datasets.make_trial("PC-Th1", random_state=0)
    >>> X, y = pilot.data[pilot.treatment == 0], pilot.target[pilot.treatment == 0]
    >>> display = PowerCurveDisplay.from_pilot(X, y, lambda X: X[:, 0], [100, 200], n_trials=10)
    >>> display.table["n_patients"].tolist()
    [100, 200]
    """

    def __init__(self, table: Any) -> None:
        self.table = table

    @classmethod
    def from_pilot(
        cls,
        X: Any,
        y: Any,
        effect: Any,
        n_patients: Any,
        *,
        ax: Any = None,
        label: str | None = None,
        **options: Any,
    ) -> Self:
        """Simulate, and draw on ``ax`` or a new figure. The other arguments are `power_curve`'s."""
        return cls(skcumtest.power_curve(X, y, effect, n_patients, **options)).plot(ax, label=label)

    def plot(self, ax: Any = None, *, label: str | None = None) -> Self:
        """Draw on ``ax``, or on a new figure. Curves with a ``label`` can share their axes."""
        ax = self._axes(ax)
        sizes, power, lower, upper = (
            np.asarray(self.table[name]) for name in ("n_patients", "power", "lower", "upper")
        )
        target, needed, modifiers = (
            np.asarray(self.table[name])[0] for name in ("target_power", "n_needed", "modifiers")
        )
        if not isinstance(modifiers, str):  # A CSV file gives NaN for none.
            modifiers = ""
        words = "Simulated, with 95% Monte Carlo limits" if label is None else folded(label)
        if np.isfinite(needed):
            words += f"\n{target:.0%} power with about {needed:,.0f} patients"
        bars = np.clip([power - lower, upper - power], 0, None)
        colour = BLUE if label is None else None
        drawn = ax.errorbar(sizes, power, bars, fmt="o", capsize=3, color=colour, label=words)
        colour = drawn[0].get_color()
        points = [*zip(sizes, power, strict=True), *[(needed, target)] * int(np.isfinite(needed))]
        ax.plot(*zip(*sorted(points), strict=True), color=colour)
        if modifiers:
            ax.axhline(target, color=GREY, linestyle="--", linewidth=1)
        if np.isfinite(needed):
            ax.vlines(needed, 0, target, color=colour, linestyle=":")
        ticker = import_extra("matplotlib.ticker", "plot")
        ax.set_ylim(0, 1.02)
        ax.yaxis.set_major_formatter(ticker.PercentFormatter(1))
        ax.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:,.0f}"))
        ax.set_xlabel("Total patients")
        sought = folded(" or ".join(modifiers.split(", ")))
        ax.set_ylabel(f"Power to detect {sought}" if modifiers else "Probability of any finding")
        ax.legend(edgecolor="none", framealpha=1)
        return self
