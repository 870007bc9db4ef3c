"""Beside a clear modifier of the effect, the next few are likely to matter a little too.

Each is too weak to earn a shape of its own, so they share a ridge: as lines, and as lines that
stretch the shapes already found. This is ours. Without it a forest is the better model of an effect
with one strong split and two weak ones.
"""

from typing import NamedTuple

import numpy as np

from skcumtest._arrays import Floats, Mask
from skcumtest._prediction.bayesian_ridge import Ridge, fit_ridge

_CLEAR = 15  # the chi-squared that the shapes must explain


class Weaker(NamedTuple):
    axes: Mask  # of the coordinates
    centres: Floats
    spread: float  # of the shapes
    ridge: Ridge

    def predict(self, coordinates: Floats, shapes: Floats) -> Floats:
        lines = coordinates[:, self.axes] - self.centres
        return self.ridge.predict(_terms(lines, shapes / self.spread))


def _terms(lines: Floats, shapes: Floats) -> Floats:
    return np.hstack([lines, lines * shapes[:, None]])


def fit_weaker(
    coordinates: Floats, axes: Mask, shapes: Floats, y: Floats, weights: Floats, noise: float
) -> Weaker | None:
    """``shapes`` is what they predict of y. None if that is not clear."""
    if weights @ shapes**2 < _CLEAR * noise or not axes.any():
        return None
    centres = coordinates[:, axes].mean(axis=0)
    spread = float(np.sqrt(np.average(shapes**2, weights=weights)))
    terms = _terms(coordinates[:, axes] - centres, shapes / spread)
    return Weaker(axes, centres, spread, fit_ridge(terms, y - shapes, weights, noise))
