"""What the displays share: colours, labels, axes, and reading a fitted test's trial."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from skcumtest._estimators.base import BaseInteractionTest
from skcumtest._estimators.parameters import require
from skcumtest._extras import import_extra
from skcumtest._residuals import on_scale
from skcumtest._subgroups.effects import MEASURES
from skcumtest._subgroups.rules import show_number
from skcumtest._trial import DesignArguments, Trial
from skcumtest._trial.columns import Column

# Okabe and Ito's palette, which stays distinct in the common kinds of colour blindness.
BLUE, VERMILION, GREY = "#0072B2", "#D55E00", "#8C8C8C"
PALETTE = (BLUE, VERMILION, "#009E73", "#CC79A7", "#E69F00", "#56B4E9")


class Display:
    """``from_estimator`` computes, and ``plot`` only draws."""

    def _axes(self, ax: Any, height: float = 4.0) -> Any:
        if ax is None:
            pyplot = import_extra("matplotlib.pyplot", "plot")
            _, ax = pyplot.subplots(figsize=(7, height), layout="constrained")
        ax.spines[["top", "right"]].set_visible(False)
        self.ax_, self.figure_ = ax, ax.figure
        return ax


def text(label: Any, width: int = 40) -> str:
    """A label from the data: on one line, shortened in the middle, and never read as a formula."""
    line = " ".join("".join(each if each.isprintable() else " " for each in str(label)).split())
    if len(line) > width:
        line = f"{line[: width * 3 // 5]}…{line[-(width * 2 // 5) :]}"
    return line.replace("$", r"\$")


def value_label(column: Column, value: float) -> str:
    """One of a column's values, as its owner would write it."""
    if column.labels is not None:
        return str(column.labels[int(value)])
    number = column.in_units(value)
    if column.kind != "number":
        return show_number(round(number), column.kind)[: 10 if column.kind == "date" else None]
    present = column.values[np.isfinite(column.values)]
    spread = np.subtract(*np.quantile(present, [0.75, 0.25])) * column.tick if len(present) else 0
    digits = (
        3 + int(np.log10(max(1, abs(number) / spread))) if spread and np.isfinite(number) else 3
    )
    return show_number(number if number.is_integer() else float(f"{number:.{digits}g}"))


def effect_label(scale: str, comparison: str, event: str | None, horizon: float | None) -> str:
    of = "" if event is None or scale == "hazard" else f" for outcome = {text(event, 20)}"
    of = of if horizon is None else f" in mean time up to {horizon:g}"
    return f"{MEASURES[scale].capitalize()}{of}\n{text(comparison, 50)}"


def ratio_axis(axis: Any) -> None:
    """Label a logarithmic axis with plain numbers."""
    ticker = import_extra("matplotlib.ticker", "plot")
    low, high = sorted(axis.get_view_interval())
    steps = (
        (1,)
        if high > 300 * low
        else (1, 2, 5)
        if high > 12 * low
        else (1, 1.5, 2, 3, 5, 7)
        if high > 2.5 * low
        else None
    )
    axis.set_major_locator(ticker.LogLocator(subs=steps) if steps else ticker.MaxNLocator(6))
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    axis.set_minor_locator(ticker.NullLocator())


def fitted_test(estimator: Any) -> BaseInteractionTest:
    check_is_fitted(estimator)
    test = getattr(estimator, "test_", estimator)
    require(
        isinstance(test, BaseInteractionTest), "estimator", "a fitted test or selector", estimator
    )
    return test


def read_fitted_trial(test: BaseInteractionTest, X: Any, y: Any, design: DesignArguments) -> Trial:
    """On the test's scale."""
    test._check_columns(X)
    trial = test._read(X, y, design)
    if test._design != trial.design_summary:
        raise ValueError(
            f"The test was fitted to {test._design}, but the plot was given "
            f"{trial.design_summary}. Pass the arguments that fit had."
        )
    return on_scale(trial, test.effect_scale_, test.horizon)[0]


def compared_arms(test: BaseInteractionTest, trial: Trial, place: int, control: Any) -> Trial:
    """Of several arms, the two behind the test's result at ``place``; the control comes first."""
    if test._pairs is None:
        return trial.with_control(control)
    compared = trial.between(*test._pairs[place].tolist())
    is_elsewhere = control in set(trial.treatment.labels) - set(compared.treatment.labels)
    return compared.with_control(None if is_elsewhere else control)


@dataclass(frozen=True)
class Subject:
    """One covariate of the trial that a test was fitted to."""

    test: BaseInteractionTest
    trial: Trial
    index: int

    @classmethod
    def read(
        cls,
        estimator: Any,
        X: Any,
        y: Any,
        design: DesignArguments,
        covariate: Any,
        ordered: bool = False,
    ) -> "Subject":
        """With no ``covariate``, take the best, or the best that is ``ordered``."""
        test = fitted_test(estimator)
        if test._subject == "pair":
            raise ValueError("This display is for one covariate. For pairs, use PairEffectDisplay.")
        trial = read_fitted_trial(test, X, y, design)
        if covariate is None:
            usable = test._ranking[~(ordered & test._unordered[test._ranking])]
            covariate = int((usable if len(usable) else test._ranking)[0])
        index = trial.covariates.index(covariate)
        values = trial.covariates.column(index).values
        if len(np.unique(values[~np.isnan(values)])) < 2:
            raise ValueError(
                f"{trial.covariates.name(index)!r} has no two values to plot. Name another "
                "covariate."
            )
        return cls(test, trial, index)
