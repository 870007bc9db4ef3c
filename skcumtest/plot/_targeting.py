"""The gain from treating the patients whom a model ranks first."""

from typing import Any, Self

import numpy as np

from skcumtest._effects.words import in_words, pvalue_in_words
from skcumtest._extras import import_extra
from skcumtest._prediction.held_out import evaluation_estimand
from skcumtest._prediction.targeting import (
    TargetingCurve,
    column_for_arm,
    curve_of,
    targeting_curve,
)
from skcumtest._reading import read_trial
from skcumtest._results import any_result_of, estimand_of, treatment_column_of
from skcumtest._scales.estimand import Estimand
from skcumtest._trial import DesignArguments, Trial
from skcumtest.plot._display import BLUE, GREY, Display, folded


class TargetingCurveDisplay(Display):
    """The gain against the share of patients treated: the Qini or uplift curve.

    Parameters
    ----------
    curve : TargetingCurve
        What `targeting_curve` returns.

    Attributes
    ----------
    ax_ : matplotlib Axes
        Where it was drawn.
    figure_ : matplotlib Figure
        The figure of those axes.

    Examples
    --------
    >>> from skcumtest import datasets
    >>> from skcumtest.plot import TargetingCurveDisplay
    >>> trial = datasets.make_trial("PC-Th1", random_state=0)
    >>> data = trial.target, trial.treatment, trial.data[:, 0]
    >>> TargetingCurveDisplay.from_predictions(*data).curve.qini > 0
    True
    """

    def __init__(self, curve: TargetingCurve) -> None:
        self.curve = curve

    @classmethod
    def from_predictions(
        cls, y: Any, treatment: Any, predictions: Any, *, ax: Any = None, **options: Any
    ) -> Self:
        """Draw on ``ax``, or on a new figure. The other arguments are `targeting_curve`'s."""
        return cls(targeting_curve(y, treatment, predictions, **options)).plot(ax)

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any = None,
        y: Any = None,
        treatment: Any = None,
        *,
        ax: Any = None,
        **options: Any,
    ) -> Self:
        """Draw the curve of a fitted `TargetingTest`, or of a fitted model on held-out patients.

        ``options`` are those of `targeting_curve`. A model's own ``control``, ``effect_scale`` and
        ``horizon`` are used unless they are among them. Of several arms, name one in ``arm``.
        """
        if isinstance(curve := any_result_of(estimator), TargetingCurve):
            return cls(curve).plot(ax)
        if X is None:
            raise ValueError("A model is evaluated on held-out patients. Pass X, y and treatment.")
        predictions = estimator.predict(X)
        trial = _read_held_out(X, y, treatment, options, treatment_column_of(estimator))
        trial, estimand = _estimand(trial, estimand_of(estimator, trial), options)
        predictions = column_for_arm(predictions, estimand, options.get("arm"))
        curve = curve_of(trial, estimand, trial.align(predictions, "predictions"), **options)
        return cls(curve).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw on ``ax``, or on a new figure."""
        ax = self._axes(ax)
        curve = self.curve
        band = f"Simultaneous {curve.confidence_level:.0%} band"
        ax.fill_between(curve.shares, curve.lower, curve.upper, color=BLUE, alpha=0.18, label=band)
        ax.plot(curve.shares, curve.gains, color=BLUE, linewidth=2, label="By the ranking")
        ax.plot([0, 1], [0, curve.gains[-1]], color=GREY, linestyle="--", label="At random")
        ax.set_xlim(0, 1)
        ax.xaxis.set_major_formatter(import_extra("matplotlib.ticker", "plot").PercentFormatter(1))
        ax.set_xlabel("Share treated, from the best prediction down")
        gain = "Gain" if curve.greater_is_better else "Reduction"
        ax.set_ylabel(f"{gain} per patient\n{folded(curve.comparison)}")
        area = in_words(np.array([curve.qini, *curve.qini_ci]))
        ax.set_title(f"Qini area {area}, p {pvalue_in_words(curve.pvalue)}", size="medium")
        ax.legend(frameon=False)
        return self


def _read_held_out(X: Any, y: Any, treatment: Any, options: dict[str, Any], column: Any) -> Trial:
    """It takes the design out of ``options``. A model's treatment ``column`` is no covariate."""
    design = {name: options.pop(name, None) for name in DesignArguments._fields[1:]}
    source = column if treatment is None else None
    arguments = DesignArguments(treatment, **design)
    trial = read_trial(X, y, arguments, source, min_columns=0, method="from_estimator")
    if isinstance(column, str) and column in trial.covariates.column_names:
        others = trial.covariates.other_than((trial.covariates.locate(column, "treatment_column"),))
        return trial.with_columns(others.positions)
    return trial


def _estimand(
    trial: Trial, model: Estimand | None, options: dict[str, Any]
) -> tuple[Trial, Estimand]:
    """The model's, but for the settings that it takes out of ``options``."""
    settings: dict[str, Any] = {"effect_scale": "difference", "horizon": None, "control": None}
    chosen = {name: options.pop(name) for name in settings if name in options}
    if model is not None and chosen:
        settings = {name: getattr(model, name) for name in settings}
    return evaluation_estimand(trial, None if chosen else model, **settings | chosen)
