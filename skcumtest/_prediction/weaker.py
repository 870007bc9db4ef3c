"""Beside a clear modifier of the effect, the next few are likely to matter a little too.

Each is too weak to earn a shape of its own, so they share a ridge: as lines, and as lines that
stretch the predictions already found. This is ours. Without it a forest is the better model of an
effect with one strong split and two weak ones.
"""

from typing import NamedTuple

import numpy as np

from skcumtest._arrays import Floats, Mask
from skcumtest._prediction.bayesian_ridge import Ridge, fit_ridge

_CLEAR = 15  # the chi-squared that the sparse model must explain before weak modifiers are added


class Weaker(NamedTuple):
    """A ridge regression on the weak effect modifiers that rank just below a clear one.

    Each is too weak for a basis function of its own, so they share a penalty: as linear terms, and
    as their products with the sparse model's predictions. The method is ours. Without it a forest
    is the better model of an effect with one strong split and two weak ones.
    """

    axes: Mask  # of the coordinates
    centres: Floats
    spread: float  # root mean square of the sparse model's predictions
    ridge: Ridge

    def predict(self, coordinates: Floats, predictions: Floats) -> Floats:
        lines = coordinates[:, self.axes] - self.centres
        return self.ridge.predict(_terms(lines, predictions / self.spread))


def _terms(lines: Floats, predictions: Floats) -> Floats:
    return np.hstack([lines, lines * predictions[:, None]])


def fit_weaker(
    coordinates: Floats, axes: Mask, predictions: Floats, y: Floats, weights: Floats, noise: float
) -> Weaker | None:
    """Fit the residuals of the sparse model's ``predictions``; None if those explain too little."""
    if weights @ predictions**2 < _CLEAR * noise or not axes.any():
        return None
    centres = coordinates[:, axes].mean(axis=0)
    spread = float(np.sqrt(np.average(predictions**2, weights=weights)))
    terms = _terms(coordinates[:, axes] - centres, predictions / spread)
    return Weaker(axes, centres, spread, fit_ridge(terms, y - predictions, weights, noise))
