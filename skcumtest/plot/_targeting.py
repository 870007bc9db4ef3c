"""The gain from treating the patients whom a model ranks first."""

from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from skcumtest._effects.words import in_words, pvalue_in_words
from skcumtest._estimators.parameters import require
from skcumtest._estimators.sequential_folds import TargetingTest
from skcumtest._estimators.targeting import TargetingCurve, settings_of, targeting_curve
from skcumtest._extras import import_extra
from skcumtest._trial.columns import read_vector
from skcumtest._trial.treatment import read_treatment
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
        if isinstance(estimator, TargetingTest):
            check_is_fitted(estimator)
            return cls(estimator.curve_).plot(ax)
        if X is None:
            raise ValueError("A model is judged on held-out patients. Pass X, y and treatment.")
        options = settings_of(estimator) | options
        predictions = _of_one_arm(estimator.predict(X), treatment, options)
        return cls.from_predictions(y, treatment, predictions, X=X, ax=ax, **options)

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
        ax.set_ylabel(f"{gain} for the mean patient\n{folded(curve.comparison)}")
        area = in_words(np.array([curve.qini, *curve.qini_ci]))
        ax.set_title(f"Qini area {area}, p {pvalue_in_words(curve.pvalue)}", size="medium")
        ax.legend(frameon=False)
        return self


def _of_one_arm(predictions: Any, treatment: Any, options: dict[str, Any]) -> Any:
    """A model of several arms has a column for each but the control."""
    if np.ndim(predictions) == 1 or np.shape(predictions)[1] == 1 or treatment is None:
        return predictions
    arms = read_treatment(read_vector(treatment, "The treatment"))
    others = [*arms.labels]
    del others[arms.code(options.get("control"), "control")]
    arm = options.get("arm")
    if len(others) != np.shape(predictions)[1]:
        raise ValueError("These patients have other arms than the model's. Use from_predictions.")
    require(arm in others, "arm", f"one of {others}", arm)
    return np.asarray(predictions)[:, others.index(arm)]
