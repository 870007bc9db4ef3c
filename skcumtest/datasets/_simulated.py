"""The simulated trials of Goujaud et al."""

from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np
from scipy.special import expit
from sklearn.utils import Bunch

from skcumtest._arrays import Floats
from skcumtest._trial.outcome import survival_outcome
from skcumtest._validation import draw_seed, is_integer, require, require_choice

_SHAPES: dict[str, Callable[[Floats], Any]] = {
    "L": lambda x: x,
    "PC-Th1": lambda x: x >= 1 / 2,
    "PC-Th2": lambda x: x <= 1 / 8,
    "PC-Int1": lambda x: np.abs(x - 1 / 2) <= 1 / 4,
    "PC-Int2": lambda x: np.abs(x - 1 / 2) <= 1 / 16,
}


def make_trial(
    model: str = "L",
    *,
    n_samples: int = 500,
    n_decoys: int = 0,
    noise: float = 1.0,
    w1: float = 1.0,
    w2: float = 1.0,
    outcome: str = "continuous",
    random_state: Any = None,
) -> Bunch:
    """Simulate a two-arm trial from one of the paper's six models.

    The outcome is ``w1 * trend(X) + T * w2 * interaction(X) + noise``, with T = -1 for control and
    +1 for treated. Covariates are uniform on [0, 1], and on [-1, 1] for "NL", which is the range
    that fits the paper's results.

    Parameters
    ----------
    model : {"L", "PC-Th1", "PC-Th2", "PC-Int1", "PC-Int2", "NL"}, default="L"
        In the first five the trend is the first covariate x, and the interaction is x itself, or
        1 where x is in [1/2, 1], [0, 1/8], [1/4, 3/4] or [7/16, 9/16]. "NL" has eight covariates,
        the trend ``1 + 2 x1 + x2 + x3 / 2`` and the interaction
        ``1 - x1**3 + exp(x3**2 + x5) + 0.6 x6 - (x7 + x8)**2``.
    n_samples : int, default=500
        The number of patients; half are treated.
    n_decoys : int, default=0
        Covariates with no effect, added after the model's own.
    noise : float, default=1.0
        The standard deviation of the normal noise of a continuous outcome.
    w1 : float, default=1.0
        The size of the trend.
    w2 : float, default=1.0
        The size of the interaction.
    outcome : {"continuous", "binary", "survival"}, default="continuous"
        For the last two the model, less its mean and without noise, is the log odds or the log
        hazard. Censoring is uniform on [0, 3], where an average patient's hazard is 1.
    random_state : int, Generator, RandomState or None, default=None
        An integer gives the same trial each time.

    Returns
    -------
    trial : sklearn.utils.Bunch
        ``data`` (n_samples, n_features), ``target``, ``treatment`` (0 or 1), ``effect`` (each
        patient's true effect, on the model's scale) and ``interacting`` (a mask of the covariates
        that change it).

    Examples
    --------
    >>> from skcumtest.datasets import make_trial
    >>> make_trial("PC-Int1", n_decoys=2, random_state=0).interacting
    array([ True, False, False])
    """
    require_choice("model", model, [*_SHAPES, "NL"])
    require_choice("outcome", outcome, ("continuous", "binary", "survival"))
    require(is_integer(n_samples, 2), "n_samples", "an integer of at least 2", n_samples)
    require(is_integer(n_decoys, 0), "n_decoys", "a non-negative integer", n_decoys)
    for name, value in {"noise": noise, "w1": w1, "w2": w2}.items():
        require(isinstance(value, Real) and np.isfinite(value), name, "a finite number", value)
    require(noise >= 0, "noise", "at least 0", noise)
    rng = np.random.default_rng(draw_seed(random_state))

    treatment = rng.permutation(np.arange(n_samples) % 2)
    if model == "NL":
        X = rng.uniform(-1, 1, (n_samples, 8 + n_decoys))
        x1, x2, x3, _, x5, x6, x7, x8 = X[:, :8].T
        trend = 1 + 2 * x1 + x2 + x3 / 2
        interaction = 1 - x1**3 + np.exp(x3**2 + x5) + 0.6 * x6 - (x7 + x8) ** 2
        interacting = [0, 2, 4, 5, 6, 7]
    else:
        X = rng.uniform(0, 1, (n_samples, 1 + n_decoys))
        trend = X[:, 0]
        interaction = _SHAPES[model](X[:, 0])
        interacting = [0]
    signal = w1 * trend + (2 * treatment - 1) * w2 * interaction

    if outcome == "continuous":
        y = signal + noise * rng.standard_normal(n_samples)
    elif outcome == "binary":
        y = rng.binomial(1, expit(signal - signal.mean()))
    else:
        death = rng.exponential(np.exp(signal.mean() - signal))
        censoring = rng.uniform(0, 3, n_samples)
        y = survival_outcome(death <= censoring, np.minimum(death, censoring))
    return Bunch(
        data=X,
        target=y,
        treatment=treatment,
        effect=2.0 * w2 * interaction,
        interacting=np.isin(np.arange(X.shape[1]), interacting) & (w2 != 0),
    )
