"""A fitted model of one comparison's effect, and its summary in words."""

import textwrap
from typing import Any, NamedTuple

import numpy as np

from skcumtest._arrays import Floats
from skcumtest._effects.words import Measure
from skcumtest._prediction.blend import HalfSamples
from skcumtest._prediction.importance import Description
from skcumtest._residuals.crossfit import CrossFit
from skcumtest._trial.encoding import Encoder

_WIDTH = 96


class Spread(NamedTuple):
    """The half-sample fits behind prediction intervals. They use unselected covariates too."""

    halves: HalfSamples
    encoder: Encoder


class Model(NamedTuple):
    """The effect model of one arm against the control. Old pickles lack the later fields."""

    average: float
    estimator: Any = None
    encoder: Encoder | None = None
    main_effects: CrossFit | None = None
    # Added to ``average`` and the estimator's predictions, to correct their mean.
    offset: float = 0.0
    limits: tuple[float, float] = (np.nan, np.nan)  # of the average
    description: Description | None = None
    spread: Spread | None = None

    def effects(self, features: Any) -> Floats:
        return self.average + self.offset + np.ravel(self.estimator.predict(features))


class Text(str):
    """A string that a notebook or a prompt displays without quotes."""

    __repr__ = str.__str__


def in_sentences(model: Model, name: str, measure: Measure | None, method: str) -> list[str]:
    """The lines of a summary for one comparison. An old pickle has no ``measure``."""
    if measure is None:
        return [f"{name}: the average effect is {model.average:.3g}. Fit it again to say more."]
    average = measure.effect(np.array([model.average, *model.limits]))
    sentences = f"{name}: the average effect, with its 95% interval, is {average}. {method}"
    if model.description is None or not model.description.importances.any():
        return _wrapped(f"{sentences} It predicts the same effect for everyone.")

    low, high = measure.factor * model.description.quantiles
    decimals = int(np.clip(np.ceil(1.4 - np.log10((high - low) or 1)), 0, 12))
    lines = _wrapped(
        f"{sentences} Nine in ten predictions lie between {low:z,.{decimals}f} and "
        f"{high:z,.{decimals}f}. By covariate, its importance and the mean predictions:"
    )
    for each in model.description.profiles:
        means = (f"{measure.factor * mean:z,.{decimals}f}" for mean in each.means)
        groups = "; ".join(map("{}: {}".format, each.groups, means))
        lines += _wrapped(f"- {each.name} ({each.importance:.0%}). {groups}", indent="  ")
    return lines


def _wrapped(text: str, indent: str = "") -> list[str]:
    return textwrap.wrap(text, _WIDTH, subsequent_indent=indent, break_on_hyphens=False)
