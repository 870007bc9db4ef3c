"""What all the tests share: parameters, ``fit`` and ``summary``."""

from abc import ABC, abstractmethod
from typing import Any, Self

import numpy as np
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from skcumtest._arrays import Floats, Integers, Mask
from skcumtest._diagnostics import data as data_checks
from skcumtest._diagnostics import evidence as evidence_checks
from skcumtest._diagnostics.rates import warn_if_rates_disagree
from skcumtest._diagnostics.strata import warn_of_findings_between_strata
from skcumtest._estimators import docstrings
from skcumtest._estimators.parameters import (
    draw_seed,
    is_integer,
    read_prior,
    require,
    require_choice,
    require_cuts,
    require_horizon,
    require_scale,
    require_workers,
)
from skcumtest._estimators.trial_estimator import TrialEstimator
from skcumtest._messages import Message, Setting
from skcumtest._resampling.corrections import CORRECTIONS, GLOBAL_STATISTICS, WEIGHTED
from skcumtest._resampling.draws import NULLS
from skcumtest._resampling.engine import Engine, Evidence, Settings
from skcumtest._resampling.groups import choose_cuts, residuals_and_grouping
from skcumtest._resampling.stages import USUAL_LEVEL
from skcumtest._resampling.survey import Family, Survey, survey
from skcumtest._resampling.workers import Workers
from skcumtest._residuals import on_scale, scale_for
from skcumtest._residuals.design import Design
from skcumtest._statistics.catalogue import Statistic
from skcumtest._trial import DesignArguments, Trial, read_trial
from skcumtest._trial.frames import frame_library, make_frame
from skcumtest._trial.reading import with_given
from skcumtest._trial.replication import with_replication


class BaseInteractionTest(TrialEstimator, ABC):
    """A test of each covariate; a subclass only says which statistics it uses."""

    scores_: Floats
    strengths_: Floats
    pvalues_: Floats
    adjusted_pvalues_: Floats
    n_permutations_: Integers
    global_pvalue_: float
    _ranking: Integers  # the tested columns of X, strongest evidence first
    _names: list[str]  # of those
    _n_tested: int
    _design: str
    _unordered: Mask
    _details: dict[str, Any]  # by column of X
    _pairs: Integers | None  # by column of X: the codes of the two arms that `contrast` names
    _library: str
    effect_scale_: str
    _subject = "covariate"  # what has a p-value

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

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        docstrings.fill(cls)

    @abstractmethod
    def _statistics(self) -> tuple[Statistic, ...]: ...

    def _results(self, scores: Floats, evidence: Evidence) -> dict[str, Floats]:
        """A subclass's own attributes, from arrays (n_covariates, n_statistics)."""
        return {"scores_": scores[:, 0]}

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
            Covariates measured before randomisation. They may have ties, labels and gaps.
        y : array-like of shape (n_samples,)
            The outcome: numbers, two labels, an ordered categorical, or what `survival_outcome`
            returns.
        treatment : array-like of shape (n_samples,), default=None
            Two labels; doses, as three or more numbers or an ordered categorical; or three or
            more unordered labels, tested jointly. Required unless ``treatment_column`` is set.
        strata : array-like of shape (n_samples,) or (n_samples, n_factors), default=None
            The groups within which patients were randomised.
        propensity : float or array-like of shape (n_samples,), default=None
            Each patient's chance, known by design, of the second of two arms in category or
            sorted order. Needs ``null="sign"``.
        clusters : array-like of shape (n_samples,) or (n_samples, n_factors), default=None
            Groups of related rows, such as schools or a patient's two eyes. If each has one arm
            they are taken to have been randomised whole.
        weights : array-like of shape (n_samples,), default=None
            Sampling or inverse-probability weights, whose scale does not matter. A row of weight
            0 is left out, and may lack its outcome.
        exposure : array-like of shape (n_samples,), default=None
            The time over which each count was gathered.

        Returns
        -------
        self : object
            The fitted test.
        """
        design = DesignArguments(treatment, strata, propensity, clusters, weights, exposure)
        trial = self._read(X, y, design)
        self._fit(trial, USUAL_LEVEL)._check_strata(trial, USUAL_LEVEL)
        return self

    def _read(self, X: Any, y: Any, design: DesignArguments) -> Trial:
        self._check_parameters()
        if design.propensity is not None and self.null != "sign":
            raise ValueError(
                f"propensity needs null='sign'; got null={self.null!r}, which takes all patients "
                "of a stratum to have the same chance of treatment."
            )
        trial = read_trial(X, y, design, self.treatment_column, self.categorical_features)
        if self.null in ("order", "asymptotic") and (
            trial.clusters is not None or trial.is_weighted
        ):
            raise ValueError(
                Message(
                    Setting("null", self.null),
                    " takes patients to be independent and alike, so it cannot have "
                    f"{'weights' if trial.clusters is None else 'clusters'}. Use ",
                    Setting("null", "treatment"),
                    ".",
                )
            )
        return with_given(trial, self.given)

    def _check_parameters(self) -> None:
        draws = self.n_permutations
        is_auto = isinstance(draws, str) and draws == "auto"
        require(
            is_auto or is_integer(draws, 1), "n_permutations", "'auto' or an integer from 1", draws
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
                f"{type(self).__name__} has no limit law, so null='asymptotic' is not possible. "
                "Use null='treatment'."
            )

    def _fit(self, trial: Trial, level: float, checks_data: bool = True) -> Self:
        """Fit so that a strong signal can reach an adjusted p-value of ``level``.

        Later fits to the same trial need not warn about its data again.
        """
        if any(each.reads_values for each in self._statistics()):
            data_checks.require_finite(trial.tested, type(self).__name__)
        tested = with_replication(trial.tested, trial)
        return self._commit(trial.X, **self._test(trial, tested, level, checks_data))

    def _refit(self, trial: Trial, level: float, **parameters: Any) -> Self:
        """A copy, fitted to the same trial with other covariates given or tested."""
        return clone(self).set_params(**parameters)._fit(trial, level, checks_data=False)

    def _first_baseline(self) -> str | None:
        return next((each.name for each in self._statistics() if each.is_baseline), None)

    def _obstacle_to_given(self) -> str | None:
        if baseline := self._first_baseline():
            return f"the baseline {baseline!r}"
        return "null='asymptotic'" if self.null == "asymptotic" else None

    def _require_conditioning(self, task: str = "Testing given other covariates") -> None:
        if obstacle := self._obstacle_to_given():
            raise ValueError(
                f"{task} is not possible with {obstacle}. Use a test of the path with draws, such "
                "as CombinedInteractionTest()."
            )

    def _check_strata(self, trial: Trial, level: float) -> None:
        """Once fitted, warn of findings that owe their significance to the strata."""
        if self._subject == "pair" or self._obstacle_to_given():
            return

        def pvalues_in(within: Trial) -> Floats:
            test = self._refit(
                within,
                level=0,  # Nothing is then a finding, so nothing draws a warning.
                n_permutations=999,
                prior=None,
                correction="none",
                random_state=0,
                verbose=0,
            )
            return np.where(test.n_permutations_ > 0, test.pvalues_, np.nan)

        passes = self.adjusted_pvalues_[self._ranking] <= min(level, USUAL_LEVEL)
        warn_of_findings_between_strata(trial, self._ranking[passes], pvalues_in)

    def _test(
        self, trial: Trial, family: Family, level: float, checks_data: bool
    ) -> dict[str, Any]:
        """The fitted attributes."""
        statistics = self._statistics()
        prior = self.prior
        if prior is not None:
            prior = read_prior(prior, trial.covariates)[family.sources].prod(axis=1)
        settings = Settings(
            statistics=statistics,
            null=self.null,
            correction=self.correction,
            n_draws=None if isinstance(self.n_permutations, str) else int(self.n_permutations),
            level=min(level, USUAL_LEVEL),
            seed=draw_seed(self.random_state),
            verbose=bool(self.verbose),
            global_statistic=self.global_statistic,
            prior=prior,
        )
        if checks_data:
            data_checks.warn_about_numbers_as_text(trial.tested, self.categorical_features)
        scale = scale_for(trial, self.effect_scale, self.horizon)
        if scale.is_ratio and (baseline := self._first_baseline()):
            raise ValueError(
                f"{type(self).__name__} uses the baseline {baseline!r}, which has no meaning "
                f"on the {scale.name!r} scale: it compares mean outcomes. Use a test of the "
                "path, such as CombinedInteractionTest()."
            )
        if trial.given:
            self._require_conditioning()
        max_cuts = choose_cuts(self.max_cuts, trial, statistics, self.null)
        residuals, grouping = residuals_and_grouping(
            on_scale(trial, scale), self.null, scale, self.adjust, settings.seed, max_cuts
        )
        workers = Workers(self.n_jobs)
        references = data_checks.references(trial)
        found = survey(
            family, residuals, statistics, references, workers, grouping, settings.verbose
        )
        if checks_data:
            evidence_checks.warn_if_few_carry(trial, residuals, scale)
            if self.null == "sign":
                evidence_checks.warn_if_too_lopsided_for_signs(residuals.design)
            data_checks.warn_about(trial, residuals, found)
            data_checks.warn_of_short_follow_up(trial, scale)
            warn_if_rates_disagree(trial, scale)
        if checks_data or self._subject == "pair":
            evidence_checks.warn_if_too_few_draws(settings, found, level, self._subject)
            evidence_checks.warn_if_too_few_clusters(trial, settings, found, level)
        evidence = Engine(family, residuals, found, settings, workers).run()
        evidence_checks.warn_of_fragile_findings(
            trial, scale, family, residuals, found, evidence, level
        )
        attributes = self._attributes(trial, family, residuals.design, found, evidence)
        max_cuts = max_cuts if found.is_grouped else None
        return attributes | {"effect_scale_": scale.name, "max_cuts_": max_cuts}

    def _attributes(
        self, trial: Trial, family: Family, design: Design, found: Survey, evidence: Evidence
    ) -> dict[str, Any]:
        """The results, laid out by column of X."""

        def by_column(values: Any, blank: Any = np.nan) -> Any:
            spread = np.full((family.n_columns, *values.shape[1:]), blank, values.dtype)
            spread[family.positions] = values
            return spread.T

        details = {"n_patients": by_column(found.n_present, 0)}
        labels = trial.treatment.labels
        pairs = np.array(design.pairs)
        if len(pairs):
            names = np.array([f"{labels[second]} vs {labels[first]}" for first, second in pairs])
            named = np.where(found.in_family, names[evidence.contrasts], "")
            details["contrast"] = by_column(named, "")
        ranking = np.lexsort((-evidence.strengths, evidence.pvalues))
        own = self._results(found.scores.max(axis=1), evidence)
        return dict(
            pvalues_=by_column(evidence.pvalues),
            adjusted_pvalues_=by_column(evidence.adjusted_pvalues),
            n_permutations_=by_column(evidence.n_draws, 0),
            global_pvalue_=evidence.global_pvalue,
            strengths_=by_column(evidence.log_evidence),
            guards_=evidence.guards,
            treatment_kind_=trial.treatment.kind,
            _ranking=family.positions[ranking],
            _names=[family.name(index) for index in ranking.tolist()],
            _details=details,
            _design=trial.design_summary,
            _unordered=by_column(found.unordered, False),
            _n_tested=int(found.in_family.sum()),
            _pairs=by_column(pairs[evidence.contrasts], 0).T if len(pairs) else None,
            _library=frame_library(trial.X),
            **{name: by_column(values) for name, values in own.items()},
        )

    def _sources(self) -> Integers:
        """The columns of X behind each p-value, one row for each."""
        return np.arange(len(self.pvalues_))[:, None]

    def summary(self) -> Any:
        """Rank the covariates by evidence.

        Equal p-values are ranked by how far the observed statistics lie beyond the draws.

        Returns
        -------
        table : data frame
            polars if X was, else pandas. Its columns are ``covariate``, ``score``, ``pvalue``,
            ``mc_error`` (the Monte-Carlo standard error of the p-value), ``adjusted_pvalue``,
            ``n_permutations`` and ``n_patients`` (those with a value). With three or more arms,
            ``contrast`` names the two with the most evidence. A test of pairs has ``pair`` in
            place of ``covariate``.
        """
        check_is_fitted(self)
        return self._summary()

    def _summary(self, **more: Any) -> Any:
        return make_frame(self._columns(**more), self._library)

    def _columns(self, **more: Any) -> dict[str, Any]:
        """Those of `summary`. ``more`` are laid out as the p-values are."""
        ranking = self._ranking
        details = self._details | more
        pvalues = self.pvalues_[ranking]
        n_draws = self.n_permutations_[ranking]
        return {
            self._subject: self._names,
            "score": self.scores_[ranking],
            "pvalue": pvalues,
            "mc_error": np.sqrt(pvalues * (1 - pvalues) / np.where(n_draws, n_draws, np.inf)),
            "adjusted_pvalue": self.adjusted_pvalues_[ranking],
            "n_permutations": n_draws,
            **{name: values[ranking] for name, values in details.items()},
        }
