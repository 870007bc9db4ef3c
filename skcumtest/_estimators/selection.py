"""Keeping the covariates that change the effect of treatment."""

from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np
from sklearn import get_config
from sklearn.base import clone
from sklearn.feature_selection import SelectorMixin
from sklearn.frozen import FrozenEstimator
from sklearn.utils.validation import check_is_fitted

from skcumtest._arrays import Floats, Mask
from skcumtest._cache import Cache
from skcumtest._estimators.base import BaseInteractionTest, prepare_test
from skcumtest._estimators.combined import CombinedInteractionTest
from skcumtest._estimators.pairs import PairInteractionTest
from skcumtest._estimators.sets import CovariateSetTest
from skcumtest._estimators.trial_estimator import TrialEstimator, fitted_with, overlap_of
from skcumtest._prediction.prognostic_score import PrognosticScore
from skcumtest._residuals.crossfit import CrossFit
from skcumtest._results import result_of
from skcumtest._testing import InteractionResult
from skcumtest._testing.selection import Quota, choose_forward, choose_strongest, run_checked_test
from skcumtest._trial import DesignArguments
from skcumtest._trial.covariates import Covariates, named_columns, read_covariates, read_patients
from skcumtest._trial.frames import (
    as_table,
    column_names,
    convert,
    frame_library,
    is_frame,
    make_frame,
    take,
    with_column,
)
from skcumtest._trial.visits import is_visit_outcome
from skcumtest._validation import is_integer, require, require_choice, require_flag, require_level
from skcumtest._warnings import warn

PROGNOSIS = "prognosis"
_OVERRIDES = ("correction", "treatment_column", "random_state", "n_jobs")
_CONFOUNDERS = (
    "a later step would lack the confounders that are dropped. To model the effect, use "
    "ModifiedOutcomeRegressor(select=SelectInteractingCovariates()), which adjusts for every "
    "column. To list the modifiers, call fit and then summary or get_support."
)


class SelectInteractingCovariates(SelectorMixin, TrialEstimator):
    """Select the covariates that change the effect of treatment.

    Parameters
    ----------
    test : interaction test or None, default=None
        None is `CombinedInteractionTest`, whose parameters can still be set as ``test__name``.
        A fitted one in a `~sklearn.frozen.FrozenEstimator` is used as it is.
        Columns that it is ``given`` are always kept, and are not counted. With
        `PairInteractionTest` or `CovariateSetTest`, pairs or sets are kept whole, and each column
        has the results of the best that holds it.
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
    prognosis : bool, default=False
        Append a column "prognosis": the outcome predicted from all of X, for the next step to
        adjust for. The model is the test's ``adjust``, or else "smooth", which the default test
        then uses too. A last ``treatment_column`` that is given by its index stays last.
    memory : str, path, joblib.Memory or None, default=None
        A folder in which to keep the test's draws and the prognosis. A fit to the same data with
        another ``alpha``, ``min_features``, ``max_features`` or ``correction`` reuses them. Without
        a ``random_state``, the seed is then 0.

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
    propensity_ : ndarray of shape (n_samples,)
        Only with ``propensity="estimate"``, like the next two: each row's, of the second arm.
    trimmed_ : ndarray of shape (n_samples,)
        True for the rows that were trimmed, for an extreme estimated propensity.
    population_ : str
        Whom the results describe, and how many were trimmed.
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
    _prognosis: CrossFit | None = None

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
        prognosis: bool = False,
        memory: Any = None,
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
        self.prognosis = prognosis
        self.memory = memory

    def set_params(self, **params: Any) -> Self:
        """Set parameters. ``test__name`` also reaches the default test."""
        if params.get("test", self.test) is None and any(
            key.startswith("test__") for key in params
        ):
            params["test"] = _default_test(params.get("prognosis", self.prognosis))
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
        design = DesignArguments(treatment, strata, propensity, clusters, weights, exposure)
        self._fit(X, y, design)
        return self

    def _fit(self, X: Any, y: Any, design: DesignArguments) -> PrognosticScore | None:
        """Return how the prognosis is learnt, if there is to be one."""
        self._check_parameters()
        if self.prognosis and design.is_observational:
            raise ValueError(f"prognosis=True cannot take propensity='estimate': {_CONFOUNDERS}")
        cache = Cache.open(self.memory)
        test = self._make_test(has_memory=cache.memory is not None)
        if self._is_frozen:
            _require_same_columns(test, X)
        if self.prognosis and PROGNOSIS in (column_names(X) or ()):
            raise ValueError(
                f"X already has a column named {PROGNOSIS!r}. Rename it, or set prognosis=False."
            )
        if self.prognosis or not self._is_frozen:
            trial, estimand, spec = prepare_test(test, X, y, design, self.alpha, step=self)
            reading = test.treatment_column, test.categorical_features
            spec = replace(spec, cache=cache.within(X, y, design, reading, estimand))

        always = _always_kept(test, read_covariates(X) if self._is_frozen else trial.covariates)
        quota = Quota(self.alpha, self.min_features, self.max_features, always)
        if self._is_frozen:
            choice = choose_strongest(result_of(test, InteractionResult), quota)
        elif self.strategy == "forward":
            choice = choose_forward(trial, estimand, spec, quota)
        else:
            choice = choose_strongest(run_checked_test(trial, estimand, spec), quota)
        result = choice.result
        score = PrognosticScore(trial, estimand, spec) if self.prognosis else None
        by_column = partial(result.by_column, n_columns=len(always))
        if not self._is_frozen:
            test = fitted_with(test, X, result, trial)
        self._commit(
            X,
            overlap_of(test),
            test_=test,
            scores_=by_column(result.scores, np.fmax),
            strengths_=by_column(result.strengths, np.fmax),
            pvalues_=by_column(result.pvalues, np.fmin),
            adjusted_pvalues_=by_column(result.adjusted_pvalues, np.fmin),
            _support=choice.support,
            _chosen=choice.entries,
            _steps=choice.steps,
            _prognosis=score and score.whole_fit,
        )
        return score

    @property
    def _is_frozen(self) -> bool:
        return isinstance(self.test, FrozenEstimator)

    def _check_parameters(self) -> None:
        least = self.min_features
        most = self.max_features
        require_choice("strategy", self.strategy, ("marginal", "forward"))
        require_level("alpha", self.alpha)
        require(is_integer(least, 0), "min_features", "a non-negative integer", least)
        holds = most is None or is_integer(most, least)
        require(holds, "max_features", f"None or an integer of at least {least}", most)
        require_flag("prognosis", self.prognosis)
        test = self.test.estimator if isinstance(self.test, FrozenEstimator) else self.test
        holds = self.test is None or isinstance(test, BaseInteractionTest)
        require(holds, "test", "None or a skcumtest test, such as MaxBridgeTest()", self.test)
        if self.strategy == "forward" and isinstance(test, PairInteractionTest | CovariateSetTest):
            raise ValueError(
                "strategy='forward' adds single covariates, so it cannot test pairs or sets."
            )
        if self.strategy == "forward" and self._is_frozen:
            raise ValueError("strategy='forward' tests again at each step. Do not freeze the test.")

    def _make_test(self, has_memory: bool) -> BaseInteractionTest:
        """With the overrides; or a frozen one, which none may contradict."""
        overrides = {name: each for name in _OVERRIDES if (each := getattr(self, name)) is not None}
        if not isinstance(self.test, FrozenEstimator):
            test = _default_test(self.prognosis) if self.test is None else clone(self.test)
            if has_memory and test.random_state is None:  # A new seed would reuse nothing.
                overrides.setdefault("random_state", 0)
            return test.set_params(**overrides)
        test = self.test.estimator
        check_is_fitted(test)
        for name in "correction", "treatment_column":
            own = getattr(test, name)
            rule = f"None or {own!r}, as in the frozen test"
            require(overrides.get(name, own) == own, name, rule, getattr(self, name))
        return test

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
        """Fit, then reduce X to the selected columns.

        Unlike that of `transform`, the prognosis is out of fold: no patient's own outcome, nor
        their cluster's, goes into it.
        """
        design = DesignArguments(treatment, strata, propensity, clusters, weights, exposure)
        if design.is_observational:
            raise ValueError(f"fit_transform cannot take propensity='estimate': {_CONFOUNDERS}")
        if self.prognosis:
            score = self._fit(X, y, design)
            assert score is not None
            return self._reduced(as_table(X), None, score.out_of_fold())
        if not self.fit(X, y, **design._asdict())._support.any():
            warn(
                "No covariate was selected, so the output has no columns. If the next step needs "
                "one, set min_features."
            )
        elif is_visit_outcome(y) and not self._support.all():
            warn(
                "The next step will complete missing visits from the selected columns alone, so "
                "dropout that depends on the others would bias it. Set prognosis=True, or pass "
                "the selector to ModifiedOutcomeRegressor as select."
            )
        return self.transform(X)

    def transform(self, X: Any) -> Any:
        """Reduce X to the selected columns, of which there may be none.

        X may lack the ``treatment_column``, as that of new patients does. After `set_output` the
        result has every column of `get_feature_names_out`, so that one is then missing values.
        """
        check_is_fitted(self)
        X, blank = self._with_treatment(X, self.test_.treatment_column)
        self._check_columns(X)
        if self._overlap is not None and not self._support.all():
            warn(f"The selector was fitted with propensity='estimate', so {_CONFOUNDERS}")
        X = as_table(X)
        prognosis = None
        if self._prognosis is not None:
            covariates = read_patients(X, self.test_.treatment_column)
            self._prognosis.encoder.warn_of_new_labels(covariates)
            prognosis = self._prognosis.predict(X, covariates)
        return self._reduced(X, blank, prognosis)

    def _reduced(self, X: Any, blank: int | None, prognosis: Floats | None) -> Any:
        """``blank`` is the place of a treatment column that the patients lacked."""
        output = self._output or get_config()["transform_output"]
        columns = self.get_support(indices=True)
        columns = columns[columns != blank] if output == "default" else columns
        kept = take(X, columns)
        if prognosis is not None:
            name = PROGNOSIS if hasattr(self, "feature_names_in_") else None
            if is_frame(X) and not is_frame(kept):  # polars has no frame of no columns.
                kept = make_frame({PROGNOSIS: prognosis}, frame_library(X))
            else:
                place = min(self._place_of_prognosis(), len(columns))
                kept = with_column(kept, place, name, prognosis)
        if output == "default" and self.test_.treatment_column is not None:
            return kept
        return convert(kept, output)

    def _place_of_prognosis(self) -> int:
        """Last, unless the next step looks there for the treatment."""
        column = self.test_.treatment_column
        is_taken = is_integer(column) and column in (-1, self.n_features_in_ - 1)
        return int(self._support.sum()) - is_taken

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """The names of the selected columns, and "prognosis" if there is one."""
        names = super().get_feature_names_out(input_features)
        if self._prognosis is None:
            return names
        return np.insert(names, self._place_of_prognosis(), PROGNOSIS)

    def inverse_transform(self, X: Any) -> Any:
        """Put the selected columns back in their places, with 0 in the others."""
        if self._prognosis is not None:
            X = take(X, np.delete(np.arange(as_table(X).shape[1]), self._place_of_prognosis()))
        return super().inverse_transform(X)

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


def _default_test(has_prognosis: bool) -> CombinedInteractionTest:
    return CombinedInteractionTest(adjust="smooth" if has_prognosis else "auto")


def _always_kept(test: BaseInteractionTest, covariates: Covariates) -> Mask:
    """The treatment column, and those that are given."""
    kept = named_columns(test.given, covariates, "given")
    if test.treatment_column is not None:
        kept[covariates.locate(test.treatment_column, "treatment_column")] = True
    return kept


def _require_same_columns(frozen: BaseInteractionTest, X: Any) -> None:
    n_columns, names = as_table(X).shape[1], column_names(X)
    expected = list(getattr(frozen, "feature_names_in_", []))
    fault = None
    if n_columns != frozen.n_features_in_:
        fault = f"it had {frozen.n_features_in_:,}, and X has {n_columns:,}"
    elif names and expected and names != expected:
        pairs = zip(expected, names, strict=True)
        fault = next(f"it had {old!r} where X has {new!r}" for old, new in pairs if old != new)
    if fault:
        raise ValueError(
            f"The frozen test was fitted to other columns: {fault}. Pass the same columns in the "
            "same order, or fit the test again."
        )
    if expected and not names:
        warn("X has no column names, so they are taken to be in the frozen test's order.")
