"""Keeping the covariates that change the effect of treatment."""

from typing import Any, Self

import numpy as np
from sklearn import get_config
from sklearn.base import clone
from sklearn.feature_selection import SelectorMixin
from sklearn.utils.validation import check_is_fitted

from skcumtest._arrays import Floats, Mask
from skcumtest._estimators.base import BaseInteractionTest, prepare_test
from skcumtest._estimators.combined import CombinedInteractionTest
from skcumtest._estimators.pairs import PairInteractionTest
from skcumtest._estimators.trial_estimator import TrialEstimator, fitted_with
from skcumtest._results import result_of
from skcumtest._testing import InteractionResult, run_test
from skcumtest._testing.forward import ForwardSearch
from skcumtest._testing.within_strata import (
    has_strata_as_candidates,
    warn_of_findings_between_strata,
)
from skcumtest._trial import DesignArguments
from skcumtest._trial.frames import convert, make_frame, take
from skcumtest._validation import is_integer, require, require_choice, require_level

_OVERRIDES = ("correction", "treatment_column", "random_state", "n_jobs")


class SelectInteractingCovariates(SelectorMixin, TrialEstimator):
    """Select the covariates that change the effect of treatment.

    Parameters
    ----------
    test : interaction test or None, default=None
        None is `CombinedInteractionTest`, whose parameters can still be set as ``test__name``.
        Columns that it is ``given`` are always kept, and are not counted. With
        `PairInteractionTest` both columns of a pair are kept, and each has its best pair's results.
    strategy : {"marginal", "forward"}, default="marginal"
        "marginal" keeps every significant covariate, and so also proxies of another.
        "forward" adds the most significant conditionally on those already chosen until none is
        significant, and drops any that later choices make redundant.
    alpha : float, default=0.05
        Keep covariates whose adjusted p-value is at most this.
    min_features : int, default=0
        Keep at least this many, in the order of `summary`, for models that need a column. The
        correction says nothing about those kept only for this reason.
    max_features : int or None, default=None
        Keep at most this many, in the order of `summary`.
    correction : str or None, default=None
        Overrides the test's, unless None.
    treatment_column : str, int or None, default=None
        Overrides the test's, unless None. The column is always kept and is not counted, and
        data frames stay data frames so that later steps can find it by name.
    random_state : int, Generator, RandomState or None, default=None
        Overrides the test's, unless None.
    n_jobs : int or None, default=None
        Overrides the test's, unless None.

    Attributes
    ----------
    test_ : interaction test
        The fitted test. Like the four arrays below, it is marginal, not conditional on the selected
        covariates.
    steps_ : data frame
        With ``strategy="forward"``, a row for each selected covariate: ``covariate``; its
        ``pvalue`` and ``adjusted_pvalue`` conditional on the others selected; ``alternatives``, the
        covariates that could stand in for it; and ``n_permutations``. Where conditioning on the
        others is infeasible, the p-values are those at its selection.
    scores_ : ndarray of shape (n_features,)
        The test's scores.
    strengths_ : ndarray of shape (n_features,)
        The test's strengths, by which covariates are ranked.
    pvalues_ : ndarray of shape (n_features,)
        The test's p-values.
    adjusted_pvalues_ : ndarray of shape (n_features,)
        The test's p-values after the correction.
    n_features_in_ : int
        The number of columns of X.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if all were strings.

    References
    ----------
    The tests are those of Goujaud et al. (2017), arXiv:1712.08211. The forward selection procedure
    is ours, and rests on the manual's studies of drivers and of false positives.

    Examples
    --------
    >>> from skcumtest import SelectInteractingCovariates
    >>> from skcumtest.datasets import make_trial
    >>> trial = make_trial("PC-Int1", n_decoys=20, random_state=0)
    >>> selector = SelectInteractingCovariates(random_state=0)
    >>> selector.fit_transform(trial.data, trial.target, trial.treatment).shape
    (500, 1)
    """

    test_: BaseInteractionTest
    _support: Mask
    _chosen: Mask | None = None  # along the test's results, if they are not the columns
    _steps: dict[str, Any] | None = None
    _output: str | None = None

    def __init__(
        self,
        test: BaseInteractionTest | None = None,
        *,
        strategy: str = "marginal",
        alpha: float = 0.05,
        min_features: int = 0,
        max_features: int | None = None,
        correction: str | None = None,
        treatment_column: str | int | None = None,
        random_state: Any = None,
        n_jobs: int | None = None,
    ) -> None:
        self.test = test
        self.strategy = strategy
        self.alpha = alpha
        self.min_features = min_features
        self.max_features = max_features
        self.correction = correction
        self.treatment_column = treatment_column
        self.random_state = random_state
        self.n_jobs = n_jobs

    def set_params(self, **params: Any) -> Self:
        """Set parameters. ``test__name`` also reaches the default test."""
        if params.get("test", self.test) is None and any(
            key.startswith("test__") for key in params
        ):
            params["test"] = CombinedInteractionTest()
        return super().set_params(**params)

    def fit(
        self,
        X: Any,
        y: Any,
        treatment: Any = None,
        *,
        strata: Any = None,
        propensity: Any = None,
        clusters: Any = None,
        weights: Any = None,
        exposure: Any = None,
    ) -> Self:
        """Run the test and choose the covariates.

        The arguments are those of `CombinedInteractionTest.fit`.
        """
        least = self.min_features
        most = self.max_features
        require_choice("strategy", self.strategy, ("marginal", "forward"))
        require_level("alpha", self.alpha)
        require(is_integer(least, 0), "min_features", "a non-negative integer", least)
        require(
            most is None or is_integer(most, least),
            "max_features",
            f"None or an integer of at least {least}",
            most,
        )
        holds = self.test is None or isinstance(self.test, BaseInteractionTest)
        require(holds, "test", "None or a skcumtest test, such as MaxBridgeTest()", self.test)

        test = CombinedInteractionTest() if self.test is None else clone(self.test)
        overrides = {name: getattr(self, name) for name in _OVERRIDES}
        test.set_params(**{name: value for name, value in overrides.items() if value is not None})
        is_forward = self.strategy == "forward"
        if is_forward and isinstance(test, PairInteractionTest):
            raise ValueError("strategy='forward' adds single covariates, so it cannot test pairs.")
        design = DesignArguments(treatment, strata, propensity, clusters, weights, exposure)
        trial, estimand, spec = prepare_test(test, X, y, design, self.alpha)
        if is_forward:
            spec.require_conditioning("strategy='forward', which tests given other covariates,")
        result = run_test(trial, estimand, spec)
        if not (is_forward and has_strata_as_candidates(trial)):
            warn_of_findings_between_strata(trial, spec, result)

        support = np.ones(trial.covariates.n_columns, dtype=bool)
        support[spec.tested_in(trial).positions] = False  # The treatment and what is given stay.
        steps = pairs = None
        if is_forward:
            search = ForwardSearch(trial, estimand, spec, result)
            chosen = search.choose(least, most)
            support[chosen] = True
            steps = search.steps(chosen)
        else:
            taken = _take_strongest(result, self.alpha, least, most, support)
            pairs = None if result.pairs is None else taken

        def by_column(values: Floats, best: np.ufunc) -> Floats:
            spread = np.full(len(support), np.nan)
            best.at(spread, result.sources, values[:, None])
            return spread

        return self._commit(
            X,
            test_=fitted_with(test, X, result),
            scores_=by_column(result.scores, np.fmax),
            strengths_=by_column(result.strengths, np.fmax),
            pvalues_=by_column(result.pvalues, np.fmin),
            adjusted_pvalues_=by_column(result.adjusted_pvalues, np.fmin),
            _support=support,
            _chosen=pairs,
            _steps=steps,
        )

    def __skcumtest_result__(self) -> InteractionResult:
        check_is_fitted(self)
        return result_of(self.test_, InteractionResult)

    @property
    def steps_(self) -> Any:
        if self._steps is None:
            raise AttributeError("steps_ needs a selector that was fitted with strategy='forward'.")
        return make_frame(self._steps, self._library)

    def fit_transform(
        self,
        X: Any,
        y: Any = None,
        treatment: Any = None,
        *,
        strata: Any = None,
        propensity: Any = None,
        clusters: Any = None,
        weights: Any = None,
        exposure: Any = None,
    ) -> Any:
        """Fit, then reduce X to the selected columns."""
        design = DesignArguments(treatment, strata, propensity, clusters, weights, exposure)
        return self.fit(X, y, **design._asdict()).transform(X)

    def transform(self, X: Any) -> Any:
        """Reduce X to the selected columns, of which there may be none.

        X may lack the ``treatment_column``, as that of new patients does. After `set_output` the
        result has every column of `get_feature_names_out`, so that one is then missing values.
        """
        columns = self.get_support(indices=True)
        X, blank = self._with_treatment(X, self.test_.treatment_column)
        self._check_columns(X)
        output = self._output or get_config()["transform_output"]
        kept = take(X, columns[columns != blank] if output == "default" else columns)
        if output == "default" and self.test_.treatment_column is not None:
            return kept
        return convert(kept, output)

    def set_output(self, *, transform: str | None = None) -> Self:
        """Set the output to "default", "pandas" or "polars"; None changes nothing."""
        # scikit-learn keeps this setting private, and `transform` needs it to keep column types.
        if transform is not None:
            self._output = transform
        return super().set_output(transform=transform)

    def __sklearn_clone__(self) -> Self:
        return super().__sklearn_clone__().set_output(transform=self._output)

    def _get_support_mask(self) -> Mask:
        check_is_fitted(self)
        return self._support.copy()

    def summary(self) -> Any:
        """The test's `summary`, with a column ``selected``."""
        result = self.__skcumtest_result__()
        selected = self._support if self._chosen is None else self._chosen
        return make_frame(result.columns(selected=selected), self._library)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


def _take_strongest(
    test: InteractionResult, alpha: float, least: int, most: int | None, support: Mask
) -> Mask:
    """Add to ``support`` the columns of what passes, best first; return which results those are."""
    ranking = test.ranking
    taken = np.zeros(len(test.pvalues), dtype=bool)
    count = 0
    fails = test.adjusted_pvalues > alpha
    sources = test.sources
    for k in ranking[np.argsort(fails[ranking], kind="stable")]:
        if fails[k] and count >= least:
            break
        new = sources[k][~support[sources[k]]]
        taken[k] = most is None or count + len(new) <= most
        # A pair is kept whole, unless there is room for one column, and min_features needs it.
        new = new if taken[k] else new[: int(count < least)]
        support[new] = True
        count = count + len(new)
    return taken
