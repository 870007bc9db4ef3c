"""What all the tests share: parameters, ``fit`` and ``summary``."""

from abc import ABC, abstractmethod
from typing import Any, Self

from sklearn.utils.validation import check_is_fitted

from skcumtest._arrays import Floats, Integers
from skcumtest._estimators import docstrings
from skcumtest._estimators.parameters import (
    draw_seeds,
    read_prior,
    require_cuts,
    require_scale,
    require_workers,
)
from skcumtest._estimators.trial_estimator import TrialEstimator
from skcumtest._messages import Message, Setting
from skcumtest._reading import read_trial
from skcumtest._resampling.corrections import CORRECTIONS, GLOBAL_STATISTICS, WEIGHTED
from skcumtest._resampling.draws import NULLS
from skcumtest._resampling.stages import USUAL_LEVEL
from skcumtest._scales.estimand import Estimand
from skcumtest._statistics.catalogue import Statistic
from skcumtest._testing import InteractionResult, InteractionSpec
from skcumtest._testing.selection import run_checked_test
from skcumtest._trial import DesignArguments, Trial, read_given, read_tested
from skcumtest._trial.frames import make_frame
from skcumtest._validation import is_integer, require, require_choice, require_horizon


class BaseInteractionTest(TrialEstimator, ABC):
    """A test of each covariate; a subclass only says which statistics it uses."""

    scores_: Floats
    strengths_: Floats
    pvalues_: Floats
    adjusted_pvalues_: Floats
    n_permutations_: Integers
    global_pvalue_: float
    effect_scale_: str
    _result: InteractionResult

    def __init__(
        self,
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
        self.n_permutations = n_permutations
        self.null = null
        self.correction = correction
        self.adjust = adjust
        self.effect_scale = effect_scale
        self.horizon = horizon
        self.given = given
        self.global_statistic = global_statistic
        self.prior = prior
        self.categorical_features = categorical_features
        self.treatment_column = treatment_column
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.max_cuts = max_cuts
        self.covariates = covariates

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        docstrings.fill(cls)

    @abstractmethod
    def _statistics(self) -> tuple[Statistic, ...]: ...

    def _spec(self, trial: Trial, alpha: float) -> InteractionSpec:
        seed, refit_seed = draw_seeds(self.random_state)
        given = read_given(self.given, trial)
        tested = read_tested(self.covariates, trial, given)
        is_auto = isinstance(self.adjust, str) and self.adjust == "auto"
        # A treatment that was not randomised cannot be permuted.
        is_flipped = trial.assignment.is_observational and self.null == "treatment"
        return InteractionSpec(
            name=type(self).__name__,
            statistics=self._statistics(),
            is_combined=False,
            null="sign" if is_flipped else self.null,
            adjust="smooth" if is_auto and tested is not None else self.adjust,
            given=given,
            tested=tested,
            correction=self.correction,
            global_statistic=self.global_statistic,
            prior=self._read_prior(trial),
            alpha=alpha,
            n_draws=None if isinstance(self.n_permutations, str) else int(self.n_permutations),
            max_cuts=self.max_cuts,
            seed=seed,
            refit_seed=refit_seed,
            n_jobs=self.n_jobs,
            verbose=bool(self.verbose),
        )

    def _read_prior(self, trial: Trial) -> Any:
        return read_prior(
            self.prior, trial.covariates.n_columns, trial.covariates.locate, "columns"
        )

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
        """Test whether each covariate changes the effect of the treatment.

        Parameters
        ----------
        X : array-like, sparse matrix or data frame of shape (n_samples, n_features)
            Covariates measured before randomisation. They may have ties, categorical levels and
            missing values.
        y : array-like of shape (n_samples,)
            The outcome: numbers, a binary variable, an ordered categorical, or what
            `survival_outcome` or `visit_outcome` returns.
        treatment : array-like of shape (n_samples,), default=None
            Two arms; doses, as three or more numbers or an ordered categorical; or three or
            more unordered arms, tested jointly. Required unless ``treatment_column`` is set.
        strata : array-like of shape (n_samples,) or (n_samples, n_factors), default=None
            The groups within which patients were randomised.
        propensity : float, array-like of shape (n_samples,) or "estimate", default=None
            Each patient's assignment probability, known by design, for the second of two arms in
            category or sorted order. Needs ``null="sign"``. "estimate" is for a treatment that was
            not randomised: X must hold every confounder, patients with an extreme propensity
            score are trimmed, and the default null becomes "sign".
        clusters : array-like of shape (n_samples,) or (n_samples, n_factors), default=None
            Groups of related rows, such as schools or a patient's two eyes. If each has one arm
            they are taken to have been randomised whole.
        weights : array-like of shape (n_samples,), default=None
            Sampling or inverse-probability weights, whose scale does not matter. A row of weight
            0 is left out, and may lack its outcome.
        exposure : array-like of shape (n_samples,), default=None
            The time at risk over which each count was observed, or the denominator of a ratio
            metric. It may be 0, except with ``effect_scale="difference"``.

        Returns
        -------
        self : object
            The fitted test.
        """
        design = DesignArguments(treatment, strata, propensity, clusters, weights, exposure)
        trial, estimand, spec = prepare_test(self, X, y, design)
        return self._adopt(X, run_checked_test(trial, estimand, spec), trial.assignment.overlap)

    def _check_parameters(self) -> None:
        draws = self.n_permutations
        is_auto = isinstance(draws, str) and draws == "auto"
        require(
            is_auto or is_integer(draws, 1), "n_permutations", "'auto' or a positive integer", draws
        )
        require_cuts(self.max_cuts)
        require_choice("null", self.null, NULLS)
        require_choice("correction", self.correction, CORRECTIONS)
        require_scale(self.effect_scale, self.adjust)
        require_horizon(self.horizon)
        require_workers(self.n_jobs, self.verbose)
        if self.correction == "westfall_young" and self.null not in ("treatment", "sign"):
            raise ValueError(
                Message(
                    Setting("correction", "westfall_young"),
                    " needs draws of the whole trial, with ",
                    Setting("null", "treatment"),
                    " or 'sign'; got ",
                    Setting("null", self.null),
                    ". Change the null, or use ",
                    Setting("correction", "holm"),
                    ".",
                )
            )
        if isinstance(self.prior, str) and self.null not in ("treatment", "sign"):
            raise ValueError(
                Message(
                    Setting("prior", self.prior),
                    " favours prognostic covariates, on which ",
                    Setting("null", self.null),
                    " gives too many false positives. Use ",
                    Setting("null", "treatment"),
                    ".",
                )
            )
        require_choice("global_statistic", self.global_statistic, GLOBAL_STATISTICS)
        if self.global_statistic != "max" and self.null not in ("treatment", "sign"):
            raise ValueError(
                f"global_statistic={self.global_statistic!r} needs draws of the whole trial, with "
                f"null='treatment' or 'sign'; got null={self.null!r}."
            )
        if self.prior is not None:
            require_choice("With a prior, correction", self.correction, WEIGHTED)
        statistics = self._statistics()
        if self.null == "asymptotic" and (len(statistics) > 1 or not statistics[0].limit_law):
            raise ValueError(
                f"{type(self).__name__} has no limiting distribution, so null='asymptotic' is "
                "not possible. Use null='treatment'."
            )

    def _attributes(self, result: InteractionResult) -> dict[str, Any]:
        return {
            "pvalues_": result.pvalues,
            "adjusted_pvalues_": result.adjusted_pvalues,
            "n_permutations_": result.n_draws,
            "global_pvalue_": result.global_pvalue,
            "scores_": result.scores,
            "strengths_": result.strengths,
            "guards_": result.guards,
            "treatment_kind_": result.treatment_kind,
            "effect_scale_": result.estimand.effect_scale,
            "max_cuts_": result.method.max_cuts,
            "prior_": result.prior,
        }

    def summary(self) -> Any:
        """Rank the covariates by evidence.

        Equal p-values are ranked by how far the observed statistics lie beyond the null draws.

        Returns
        -------
        table : data frame
            polars if X was, else pandas. Its columns are ``covariate``, ``score``, ``pvalue``,
            ``mc_error`` (the Monte-Carlo standard error of the p-value), ``adjusted_pvalue``,
            ``n_permutations`` and ``n_patients`` (those with a value). With three or more arms,
            ``contrast`` names the two with the most evidence. Last come ``strength``, as in
            ``strengths_``; ``trend``, the z of a linear trend in the effect along the covariate's
            ranks; and ``is_bound``, which marks a p-value that no null draw matched. A test of
            pairs or sets has ``pair`` or ``set`` in place of ``covariate``.
        """
        check_is_fitted(self)
        return make_frame(self._result.columns(), self._library)


def prepare_test(
    test: BaseInteractionTest,
    X: Any,
    y: Any,
    design: DesignArguments,
    alpha: float = USUAL_LEVEL,
    control: Any = None,
    step: Any = None,
    population: str = "all",
) -> tuple[Trial, Estimand, InteractionSpec]:
    """Convert a test's parameters and the arguments of ``fit`` to the arguments of `run_test`.

    ``step`` is the estimator that errors should name, if it is not the test.
    """
    check_test(test)
    step = test if step is None else step
    trial = read_trial(X, y, design, test.treatment_column, test.categorical_features, step=step)
    spec = spec_of(test, trial, alpha)
    return trial, Estimand.of(trial, test.effect_scale, test.horizon, control, population), spec


def check_test(test: BaseInteractionTest) -> None:
    test._check_parameters()


def spec_of(test: BaseInteractionTest, trial: Trial, alpha: float) -> InteractionSpec:
    return test._spec(trial, alpha)


def statistics_of(test: BaseInteractionTest) -> tuple[Statistic, ...]:
    return test._statistics()
