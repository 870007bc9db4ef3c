"""The test that combines several statistics."""

from collections import Counter
from dataclasses import replace
from typing import Any, Self

from skcumtest._estimators.base import BaseInteractionTest, statistics_of
from skcumtest._estimators.pairs import PairInteractionTest
from skcumtest._estimators.sets import CovariateSetTest
from skcumtest._statistics.catalogue import EXTENDED, PAPER_FIVE, Statistic
from skcumtest._testing import InteractionResult, InteractionSpec
from skcumtest._trial import Trial
from skcumtest._validation import require

_RULE = "None, 'extended', or a list of single tests or of (name, test) pairs"


class CombinedInteractionTest(BaseInteractionTest):
    """Test each covariate for an interaction of any shape with the treatment.

    Several statistics see the same null draws. The minimum of their p-values is referred to its own
    null distribution over those draws, which costs far less power than Bonferroni's correction.
    ``scores_`` is -log10 of that smallest p-value.

    Parameters
    ----------
    tests : None, "extended" or list, default=None
        None is the paper's five: MaxB, MaxB_N, MaxBE, AreaB and SAreaB. "extended" adds
        `MultiscaleScanTest` and `QuadraticTrendTest`. A list holds tests or ``(name, test)``
        pairs, which `set_params` reaches as ``name`` and ``name__parameter``. Members contribute
        only their statistic: set everything else on the combined test.
    {parameters}

    Attributes
    ----------
    test_names_ : list of str
        The members' names; those given none go by their statistic's, such as "MaxB".
    test_scores_ : ndarray of shape (n_tests, n_features)
        Each member's ``scores_``, but read only at the cuts if ``max_cuts_`` is not None.
    test_pvalues_ : ndarray of shape (n_tests, n_features)
        Each member's ``pvalues_``, for description: picking the smallest is not a valid test.
    {attributes}

    {references}

    Examples
    --------
    >>> from skcumtest import CombinedInteractionTest
    >>> from skcumtest.datasets import make_trial
    >>> trial = make_trial("PC-Int1", n_decoys=3, random_state=0)
    >>> test = CombinedInteractionTest(random_state=0)
    >>> test.fit(trial.data, trial.target, trial.treatment).adjusted_pvalues_ < 0.05
    array([ True, False, False, False])
    """

    def __init__(
        self,
        tests: Any = None,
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
        self.tests = tests

    def _members(self) -> list[tuple[Any, Any]]:
        """The (name, test) pairs of a list. It must not fail: `get_params` precedes any check."""
        if not isinstance(self.tests, list | tuple):
            return []
        pairs = [
            each if isinstance(each, tuple) and len(each) == 2 else (None, each)
            for each in self.tests
        ]
        defaults = [
            getattr(getattr(test, "_statistic", None), "name", "Custom") if name is None else None
            for name, test in pairs
        ]
        counts = Counter(defaults)
        for k, default in enumerate(defaults):
            if default is not None:
                suffix = f"-{defaults[: k + 1].count(default)}" if counts[default] > 1 else ""
                pairs[k] = default + suffix, pairs[k][1]
        return pairs

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Get the parameters, and if ``deep``, the members and their parameters too."""
        params = super().get_params(deep=deep)
        for name, test in self._members() if deep else []:
            if (
                isinstance(name, str)
                and name not in params
                and isinstance(test, BaseInteractionTest)
            ):
                params[name] = test
                params |= {f"{name}__{key}": value for key, value in test.get_params().items()}
        return params

    def set_params(self, **params: Any) -> Self:
        """Set parameters. A member's name replaces it, and ``name__parameter`` changes it."""
        self.tests = params.pop("tests", self.tests)
        own = self.get_params(deep=False)
        members = self._members()
        replaced = {name: params.pop(name) for name, _ in members if name in params.keys() - own}
        if replaced:
            self.tests = [(name, replaced.get(name, test)) for name, test in members]
        return super().set_params(**params)

    def _statistics(self) -> tuple[Statistic, ...]:
        if self.tests is None:
            return PAPER_FIVE
        if isinstance(self.tests, str) and self.tests == "extended":
            return EXTENDED
        members = self._members()
        own = self.get_params(deep=False)
        require(members, "tests", _RULE, self.tests)
        names = [name for name, _ in members]
        for name, test in members:
            is_single = isinstance(test, BaseInteractionTest)
            is_single &= not isinstance(
                test, CombinedInteractionTest | PairInteractionTest | CovariateSetTest
            )
            require(is_single and isinstance(name, str), "tests", _RULE, test)
            is_free = names.count(name) == 1 and name not in own and "__" not in name
            require(is_free, "A name in tests", "unique, free of '__' and not a parameter", name)
            self._require_no_settings(name, test)
        return tuple(statistics_of(test)[0] for _, test in members)

    def _require_no_settings(self, name: str, member: BaseInteractionTest) -> None:
        defaults = CombinedInteractionTest().get_params()
        for key in defaults.keys() - {"tests"}:
            value = getattr(member, key)
            if repr(value) not in (repr(defaults[key]), repr(getattr(self, key))):
                raise ValueError(
                    f"Member {name!r} of tests sets {key}={value!r}, which would be ignored: "
                    f"members contribute only their statistic. Set {key} on the "
                    "CombinedInteractionTest."
                )

    def _spec(self, trial: Trial, alpha: float) -> InteractionSpec:
        return replace(super()._spec(trial, alpha), is_combined=True)

    def _attributes(self, result: InteractionResult) -> dict[str, Any]:
        return super()._attributes(result) | {
            "test_names_": [name for name, _ in self._members()] or result.method.statistics,
            "test_scores_": result.statistic_scores,
            "test_pvalues_": result.statistic_pvalues,
        }
