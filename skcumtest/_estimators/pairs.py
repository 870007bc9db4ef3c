"""The test of pairs of covariates."""

from dataclasses import replace
from typing import Any

from skcumtest._arrays import Integers
from skcumtest._estimators.base import BaseInteractionTest
from skcumtest._statistics.catalogue import QUADRANTS, Statistic
from skcumtest._testing import InteractionResult, InteractionSpec
from skcumtest._testing.pairs import read_pairs
from skcumtest._trial import Trial


class PairInteractionTest(BaseInteractionTest):
    """Test whether two covariates together change the effect, beyond what each does alone.

    Each pair makes a table of quartile groups or levels. Its row and column effects are removed,
    and the score is the chi-squared of the best quadrant. Covariates that change the effect by
    themselves are first found by forward selection and conditioned on, as if `given`.

    All results run along ``pairs_``, not along the columns of X. As the test of a selector it
    keeps both columns of a pair. The test is ours; the studies of drivers and of false positives
    measure its level.

    Parameters
    ----------
    pairs : list or None, default=None
        Pairs of names or indices; or columns, of which every pair is tested. None is every pair
        of X, up to 50,000.
    {parameters}

    Attributes
    ----------
    pairs_ : ndarray of shape (n_pairs, 2)
        The columns of X in each pair.
    modifiers_ : ndarray of shape (n_modifiers,)
        The columns that were found to change the effect by themselves; at most ten.
    {attributes}

    {references}

    Examples
    --------
    >>> import numpy as np
    >>> from skcumtest import PairInteractionTest
    >>> rng = np.random.default_rng(0)
    >>> X, arm = rng.normal(size=(500, 4)), np.arange(500) % 2
    >>> y = 1.5 * arm * (X[:, 0] * X[:, 2] > 0) + rng.normal(size=500)
    >>> test = PairInteractionTest(random_state=0).fit(X, y, arm)
    >>> test.pairs_[test.adjusted_pvalues_ < 0.05]
    array([[0, 2]])
    """

    pairs_: Integers
    modifiers_: Integers

    def __init__(
        self,
        pairs: Any = None,
        *,
        n_permutations: int | str = "auto",
        null: str = "treatment",
        correction: str = "holm",
        adjust: Any = "auto",
        effect_scale: str = "auto",
        horizon: float | None = None,
        given: Any = None,
        global_statistic: str = "max",
        prior: Any = None,
        categorical_features: Any = "from_dtype",
        treatment_column: str | int | None = None,
        random_state: Any = None,
        n_jobs: int | None = None,
        verbose: int = 0,
        max_cuts: int | str | None = "auto",
        covariates: Any = None,
    ) -> None:
        super().__init__(
            n_permutations=n_permutations,
            null=null,
            correction=correction,
            adjust=adjust,
            effect_scale=effect_scale,
            horizon=horizon,
            given=given,
            global_statistic=global_statistic,
            prior=prior,
            categorical_features=categorical_features,
            treatment_column=treatment_column,
            random_state=random_state,
            n_jobs=n_jobs,
            verbose=verbose,
            max_cuts=max_cuts,
            covariates=covariates,
        )
        self.pairs = pairs

    def _statistics(self) -> tuple[Statistic, ...]:
        return (QUADRANTS,)

    def _spec(self, trial: Trial, alpha: float) -> InteractionSpec:
        spec = super()._spec(trial, alpha)
        return replace(spec, pairs=read_pairs(self.pairs, trial, spec))

    def _attributes(self, result: InteractionResult) -> dict[str, Any]:
        return super()._attributes(result) | {
            "pairs_": result.pairs,
            "modifiers_": result.modifiers,
        }
