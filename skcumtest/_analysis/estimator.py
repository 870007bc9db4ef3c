"""The recommended analysis of a trial, as one estimator."""

from contextlib import suppress
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted
from tqdm.auto import tqdm

from skcumtest._analysis.columns import Columns
from skcumtest._analysis.description import describe
from skcumtest._analysis.findings import Finding, as_columns
from skcumtest._analysis.risk import ByRisk
from skcumtest._analysis.steps import Steps
from skcumtest._estimators.base import BaseInteractionTest
from skcumtest._estimators.combined import CombinedInteractionTest
from skcumtest._estimators.parameters import (
    draw_seed,
    is_integer,
    require,
    require_choice,
    require_flag,
    require_level,
)
from skcumtest._estimators.plan import with_same_finders
from skcumtest._estimators.subgroup_effects import SubgroupEffects
from skcumtest._estimators.trial_estimator import TrialEstimator
from skcumtest._trial import DesignArguments
from skcumtest._trial.frames import make_frame
from skcumtest._warnings import gathered

if TYPE_CHECKING:
    from skcumtest._report import Report

# The test's own are used where these are left at their defaults.
_OVERRIDES = {
    "effect_scale": "auto",
    "horizon": None,
    "given": None,
    "categorical_features": "from_dtype",
    "treatment_column": None,
    "random_state": None,
    "n_jobs": None,
}


class TrialAnalysis(TrialEstimator):
    """Find what changes the effect of a treatment, how much and for whom, and report it.

    With no arguments it does what we recommend. It tests every covariate with smooth adjustment,
    searches for the drivers among them and the strata, measures each finding on the whole trial,
    and adjusts the effects for all covariates. Print it for the answer, or call `report`.

    Parameters
    ----------
    test : interaction test or None, default=None
        None is ``CombinedInteractionTest(adjust="smooth")``, with the null that a propensity needs.
        Its parameters can still be set as ``test__name``. If its ``adjust`` is "auto", the forward
        search adjusts linearly.
    subgroups : list, mapping, SubgroupFinder or None, default=None
        The planned ones, as in `SubgroupEffects`: ``{"age": [65], "sex": None}``. They are shown in
        this order with all their levels, whatever the tests find. The strata may be named too.
        A finder that was fitted to an earlier trial gives the two sides of its rule.
    closed : {"right", "left"}, default="right"
        "up to 65" and "over 65", or else "under 65" and "65 and over".
    adjust_for : array-like, "all" or None, default="all"
        The baseline columns that effects are adjusted for; "all" is those that are tested. It is
        for you to keep out any column that was measured after randomisation.
    alpha : float, default=0.05
        The level of significance, after the test's correction. Intervals are of 95%.
    control : label or None, default=None
        The arm that each other is compared with. None is the first in category or sorted order.
    effect_scale : str, default="auto"
        As in `CombinedInteractionTest`. This and the next two, like ``categorical_features``,
        ``treatment_column``, ``random_state`` and ``n_jobs``, override the test's if they are set.
    horizon : float or None, default=None
        For a survival outcome: the time up to which it is compared.
    given : array-like or None, default=None
        Columns of X. Tests and differences between groups are among patients alike in these.
    covariates : array-like or None, default=None
        The columns of X to test; None is all. The rest serve ``subgroups`` and ``adjust_for``.
    pairs : array-like, "all" or None, default=None
        Also test these pairs, as `PairInteractionTest` takes them, as a family of their own.
    max_drivers : int, default=5
        The most that the forward search names; 0 skips it. Strata are candidates if they average
        20 rows or more.
    always_search : bool, default=True
        Whether to search when no covariate is significant, since the strata may still be. They are
        then a separate question, with its own chance of a false finding.
    details : bool, default=True
        False saves the time of what only `report` and ``risk_`` need. ``effects_`` then has only
        the planned subgroups.
    labels : mapping or None, default=None
        Words to show in place of the names of columns, the outcome or the treatment. Entries for
        other names are passed over, so a whole data dictionary will do.
    greater_is_better : bool or None, default=None
        Whether a higher outcome, or a longer survival time, is good. If it is set, forest plots say
        which side favours which arm.
    categorical_features : "from_dtype" or array-like, default="from_dtype"
        Names, indices or a mask of columns whose values have no order.
    treatment_column : str, int or None, default=None
        The column of X that holds the treatment.
    random_state : int, Generator, RandomState or None, default=None
        Unless it is an integer, one is drawn, which ``test_`` and the report keep.
    n_jobs : int or None, default=None
        The threads or workers of the tests.
    verbose : int, default=0
        1 shows a progress bar over the steps, and 2 also one for each test.

    Attributes
    ----------
    test_ : interaction test
        The fitted test of each covariate.
    drivers_ : list of str
        The covariates or strata that the forward search chose, in order.
    steps_ : data frame
        Their p-values and alternatives, as in `SelectInteractingCovariates`.
    findings_ : data frame
        A row for each driver and each of up to 50 significant covariates: ``covariate``, and the
        columns of `summary` from ``larger_in`` on.
    effects_ : SubgroupEffects
        Fitted to the planned subgroups; without any, to the covariates and the strata. Its
        ``effect_`` is the overall effect.
    risk_ : data frame or None
        A row for each quarter of predicted baseline risk and each comparison: the ``predicted`` and
        ``observed`` risk, rate or mean in all arms together; the absolute ``effect`` and the
        ``ratio``, each with its limits and the p-value of the test along risk; and the model's
        ``concordance``. None if the covariates predict the outcome no better than chance.
    pairs_ : PairInteractionTest or None
        The fitted test of pairs.
    n_features_in_ : int
        The number of columns of X.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if all were strings.

    References
    ----------
    The parts are `CombinedInteractionTest`, `SelectInteractingCovariates`, `SubgroupFinder` and
    `SubgroupEffects`, which give their sources. The analysis by baseline risk follows the PATH
    statement (Kent et al., 2020, doi:10.7326/M18-3668); its model and its test are ours.

    Examples
    --------
    >>> from skcumtest import TrialAnalysis, datasets
    >>> trial = datasets.make_trial("PC-Th1", n_decoys=3, random_state=0)
    >>> analysis = TrialAnalysis(random_state=0).fit(trial.data, trial.target, trial.treatment)
    >>> analysis.drivers_
    ['x0']
    """

    test_: BaseInteractionTest
    pairs_: BaseInteractionTest | None
    drivers_: list[str]
    effects_: SubgroupEffects
    # The rest is plain data. Each dictionary has the fields of a named tuple in this package.
    _description: dict[str, Any]
    _labels: dict[str, str]
    _found: list[str]  # the significant covariates, strongest first
    _leading: list[str]  # the drivers, or without any, the strongest findings
    _findings: dict[str, dict[str, Any]]
    _ruled_out: dict[str, float]
    _search: dict[str, Any] | None
    _exploration: dict[str, Any] | None
    _risk: dict[str, Any] | None
    _cautions: list[str]
    _settings: dict[str, Any]  # the parameters as they were in `fit`

    def __init__(
        self,
        test: BaseInteractionTest | None = None,
        *,
        subgroups: Any = None,
        closed: str = "right",
        adjust_for: Any = "all",
        alpha: float = 0.05,
        control: Any = None,
        effect_scale: str = "auto",
        horizon: float | None = None,
        given: Any = None,
        covariates: Any = None,
        pairs: Any = None,
        max_drivers: int = 5,
        always_search: bool = True,
        details: bool = True,
        labels: Any = None,
        greater_is_better: bool | None = None,
        categorical_features: Any = "from_dtype",
        treatment_column: str | int | None = None,
        random_state: Any = None,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.test = test
        self.subgroups = subgroups
        self.closed = closed
        self.adjust_for = adjust_for
        self.alpha = alpha
        self.control = control
        self.effect_scale = effect_scale
        self.horizon = horizon
        self.given = given
        self.covariates = covariates
        self.pairs = pairs
        self.max_drivers = max_drivers
        self.always_search = always_search
        self.details = details
        self.labels = labels
        self.greater_is_better = greater_is_better
        self.categorical_features = categorical_features
        self.treatment_column = treatment_column
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    def set_params(self, **params: Any) -> Self:
        """Set parameters. ``test__name`` also reaches the default test."""
        reaches_test = any(key.startswith("test__") for key in params)
        if reaches_test and params.get("test", self.test) is None:
            params["test"] = CombinedInteractionTest(adjust="smooth")
        return super().set_params(**params)

    def __sklearn_clone__(self) -> Self:
        return with_same_finders(super().__sklearn_clone__(), self.subgroups)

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
        """Analyse the trial.

        The arguments are those of `CombinedInteractionTest.fit`.
        """
        self._check_parameters()
        design = DesignArguments(treatment, strata, propensity, clusters, weights, exposure)
        test = self._make_test(has_propensity=propensity is not None)
        settings = self.get_params(deep=False)
        with gathered() as cautions:
            columns = Columns.of(test._read(X, y, design), self.covariates, strata)
            steps = Steps(settings, test, columns)
            with tqdm(steps.in_order().items(), disable=not self.verbose, unit="step") as progress:
                for title, step in progress:
                    progress.set_description(title)
                    step()
        description = describe(steps.effects, y, design, test.treatment_column, columns.strata)
        return self._commit(
            X,
            **steps.fitted,
            _description=description._asdict(),
            _cautions=cautions,
            _settings=settings | {"random_state": test.random_state},
        )

    def _check_parameters(self) -> None:
        holds = self.test is None or (
            isinstance(self.test, BaseInteractionTest) and self.test._subject == "covariate"
        )
        require(holds, "test", "None or a skcumtest test of single covariates", self.test)
        require_level("alpha", self.alpha)
        require_choice("closed", self.closed, ("right", "left"))
        for name in "max_drivers", "verbose":
            value = getattr(self, name)
            holds = is_integer(value, 0) or (name == "verbose" and isinstance(value, bool))
            require(holds, name, "an integer from 0", value)
        for name in "always_search", "details":
            require_flag(name, getattr(self, name))
        direction = self.greater_is_better
        holds = direction is None or isinstance(direction, bool | np.bool_)
        require(holds, "greater_is_better", "None, True or False", direction)

    def _make_test(self, has_propensity: bool) -> BaseInteractionTest:
        if self.test is None:
            null = "sign" if has_propensity else "treatment"
            test = CombinedInteractionTest(adjust="smooth", null=null)
        else:
            test = clone(self.test)
        for name, default in _OVERRIDES.items():
            value = getattr(self, name)
            if not (isinstance(value, type(default)) and value == default):
                test.set_params(**{name: value})
        if not is_integer(test.random_state, 0):  # One seed serves every step, and can be printed.
            test.set_params(random_state=draw_seed(test.random_state) % 10**9)
        return test.set_params(verbose=test.verbose or int(self.verbose > 1))

    def summary(self) -> Any:
        """Rank the covariates by evidence, with the size of each finding.

        Returns
        -------
        table : data frame
            That of the test's `summary`, and ``significant``. Then, for each finding's best split:
            ``larger_in``, the side where the effect is further from none; ``effect_there`` and
            ``effect_elsewhere``; their ``difference`` or ratio, with limits ``lower`` and ``upper``
            that allow for the whole search; and the ``comparison``.
        """
        check_is_fitted(self)
        test = self.test_
        table = test._columns(significant=test.adjusted_pvalues_ <= self._settings["alpha"])
        found = {name: each for name, each in self._sizes.items() if name in self._found}
        return make_frame(table | as_columns(test._names, found), test._library)

    def subgroup_summary(self) -> Any:
        """The planned subgroups, or without any, those of ``effects_``.

        Returns
        -------
        table : data frame
            That of `SubgroupEffects.summary`; then ``adjusted_interaction_pvalue``, by Holm's
            method over the table's covariates and comparisons; and ``overall_effect``,
            ``overall_lower`` and ``overall_upper``.
        """
        check_is_fitted(self)
        forest = self.effects_._forest
        table = forest.columns()
        table["adjusted_interaction_pvalue"] = forest.column(forest.adjusted_pvalues)
        for name, overall in zip(("effect", "lower", "upper"), forest.effects[0].T, strict=True):
            table[f"overall_{name}"] = np.repeat(overall, len(forest.subgroups) - 1)
        return make_frame(table, self.test_._library)

    @property
    def _sizes(self) -> dict[str, Finding]:
        return {name: Finding(**fields) for name, fields in self._findings.items()}

    @property
    def findings_(self) -> Any:
        check_is_fitted(self)
        names = list(dict.fromkeys([*self._leading, *self._findings]))
        table = {"covariate": names} | as_columns(names, self._sizes)
        return make_frame(table, self.test_._library)

    @property
    def steps_(self) -> Any:
        check_is_fitted(self)
        columns = "covariate", "pvalue", "adjusted_pvalue", "alternatives", "n_permutations"
        steps = self._search["steps"] if self._search else {name: [] for name in columns}
        return make_frame(steps, self.test_._library)

    @property
    def risk_(self) -> Any:
        check_is_fitted(self)
        return self._risk and make_frame(ByRisk(**self._risk).columns(), self.test_._library)

    def report(self) -> "Report":
        """The whole analysis as one page, which opens offline.

        Returns
        -------
        report : Report
            It has ``html`` and ``save(path)``, and a notebook shows it.
        """
        from skcumtest._report import make_report  # It needs the `report` extra.

        check_is_fitted(self)
        if self._exploration is None:
            raise ValueError("A report needs details=True. Set that, and fit again.")
        return make_report(self)

    def __str__(self) -> str:
        """Once fitted, the answer in a few lines."""
        from skcumtest._report.answer import as_text

        return as_text(self) if hasattr(self, "test_") else repr(self)

    def _repr_mimebundle_(self, **options: Any) -> dict[str, str]:
        if not hasattr(self, "test_"):
            return dict(super()._repr_mimebundle_(**options))
        bundle = {"text/plain": str(self)}
        if self._exploration is not None:
            with suppress(ImportError):
                bundle["text/html"] = self.report()._repr_html_()
        return bundle

    @property
    def _repr_html_(self) -> Any:
        """A property, as scikit-learn's is, so that it can be absent."""
        if getattr(self, "_exploration", None) is None:
            return super()._repr_html_
        return lambda: self._repr_mimebundle_().get("text/html")
