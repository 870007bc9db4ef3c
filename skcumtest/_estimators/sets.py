"""The test of sets of covariates."""

from dataclasses import replace
from typing import Any

from skcumtest._arrays import Integers
from skcumtest._estimators.base import BaseInteractionTest
from skcumtest._estimators.parameters import read_prior
from skcumtest._statistics.catalogue import OF_SETS, Statistic
from skcumtest._testing import InteractionResult, InteractionSpec
from skcumtest._testing.sets import read_sets
from skcumtest._trial import Trial
from skcumtest._validation import is_integer, require


class CovariateSetTest(BaseInteractionTest):
    """Test whether any member of a set, such as a pathway or a questionnaire, changes the effect.

    The mean of the members' ranks is tested for an interaction of any shape, which finds members
    that act in one direction. The sum of the members' own evidence finds those that do not. The
    smallest p-value is referred to its null distribution. All members see the same null draws, so
    they may be correlated, and sets may overlap.

    All results run along ``sets``, not along the columns of X, and a ``prior`` weights the sets.
    `summary` adds each set's ``size``, the members that were tested; ``n_absent``, those that X
    lacks; the ``direction`` in which the effect changes as the members rise; and its
    ``leading_members``. As the test of a selector it keeps whole sets.

    Parameters
    ----------
    sets : mapping
        From each set's name to the names or indices of its columns, which must not have three or
        more unordered levels. A set with no member in X gets p = 1 and a warning.
    components : int, default=0
        Test given this many principal components of the ranks of X. Among correlated genes, a
        set that changes the effect makes most others significant too. About 10 components ask
        which set stands out from the rest, at a cost in power. With only dozens or hundreds of
        columns, they can instead carry one strong set's effect into the others.
    {parameters}

    Attributes
    ----------
    sets_ : dict
        From each set's name to the columns of X that were tested in it.
    {attributes}

    {references}

    Examples
    --------
    >>> import numpy as np
    >>> from skcumtest import CovariateSetTest
    >>> rng = np.random.default_rng(0)
    >>> X, arm = rng.normal(size=(400, 20)), np.arange(400) % 2
    >>> y = 0.25 * arm * X[:, :10].sum(axis=1) + rng.normal(size=400)
    >>> test = CovariateSetTest({"first": range(10), "second": range(10, 20)}, random_state=0)
    >>> test.fit(X, y, arm).adjusted_pvalues_ < 0.05
    array([ True, False])
    """

    sets_: dict[Any, Integers]

    def __init__(
        self,
        sets: Any,
        components: int = 0,
        *,
        n_permutations: int | str = "auto",
        null: str = "treatment",
        correction: str = "holm",
        adjust: Any = "smooth",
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
        self.sets = sets
        self.components = components

    def _statistics(self) -> tuple[Statistic, ...]:
        return OF_SETS

    def _check_parameters(self) -> None:
        super()._check_parameters()
        count = self.components
        require(is_integer(count, 0), "components", "a non-negative integer", count)

    def _spec(self, trial: Trial, alpha: float) -> InteractionSpec:
        spec = super()._spec(trial, alpha)
        sets = read_sets(self.sets, int(self.components), trial, spec)
        places = {name: place for place, name in enumerate(self.sets)}

        def locate(name: Any, argument: str) -> int:
            require(name in places, f"A key of {argument}", "the name of a set", name)
            return places[name]

        prior = read_prior(self.prior, len(places), locate, "sets")
        return replace(spec, is_combined=True, sets=sets, prior=prior)

    def _read_prior(self, trial: Trial) -> None:
        """It is read with the sets."""

    def _attributes(self, result: InteractionResult) -> dict[str, Any]:
        members = dict(zip(self.sets, result.sources, strict=True))
        return super()._attributes(result) | {"sets_": members}
