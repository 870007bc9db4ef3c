"""The recommended analysis of a trial, as one estimator."""

from typing import Any, Self

import numpy as np
from sklearn import config_context
from sklearn.base import BaseEstimator, clone
from sklearn.utils.validation import check_is_fitted

from skcumtest._analysis.findings import as_columns
from skcumtest._analysis.result import AnalysisResult
from skcumtest._analysis.run import AnalysisSpec, run_analysis
from skcumtest._analysis.views import by_name
from skcumtest._effects import CONFIDENCE_LEVEL
from skcumtest._estimators.base import BaseInteractionTest, prepare_test
from skcumtest._estimators.combined import CombinedInteractionTest
from skcumtest._estimators.pairs import PairInteractionTest
from skcumtest._estimators.sets import CovariateSetTest
from skcumtest._estimators.subgroup_effects import SubgroupEffects
from skcumtest._estimators.subgroups import has_finder, with_rules, with_same_finders
from skcumtest._estimators.trial_estimator import TrialEstimator, fitted_with
from skcumtest._report import Report, make_report
from skcumtest._report.answer import Context
from skcumtest._report.headline import as_text
from skcumtest._trial import DesignArguments, Trial
from skcumtest._trial.confounding import ESTIMATE
from skcumtest._trial.frames import make_frame
from skcumtest._validation import (
    draw_seed,
    is_integer,
    require,
    require_choice,
    require_flag,
    require_level,
    require_share,
)
from skcumtest._warnings import gathered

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
    finds the drivers among them and the strata by forward selection, estimates the size of each
    interaction on the whole trial, and adjusts the effects for all covariates. Print it for the
    answer, or call `report`.

    Parameters
    ----------
    test : interaction test or None, default=None
        None is ``CombinedInteractionTest(adjust="smooth")``, with the null that a propensity needs.
        Its parameters can still be set as ``test__name``. If its ``adjust`` is "auto", forward
        selection adjusts linearly.
    subgroups : list, mapping, SubgroupFinder or None, default=None
        The prespecified subgroups, as in `SubgroupEffects`: ``{"age": [65], "sex": None}``, or
        with merged levels ``{"country": {"Europe": ["FR", "DE"]}}``. They are shown in this order
        with all their levels, whatever the tests find. The strata may be named too. A finder that
        was fitted to an earlier trial gives the two sides of its rule.
    closed : {"right", "left"}, default="right"
        "up to 65" and "over 65", or else "under 65" and "65 and over".
    adjust_for : array-like, "all" or None, default="all"
        The baseline columns that effects are adjusted for; "all" is those that are tested. You must
        exclude any column that was measured after randomisation.
    alpha : float, default=0.05
        The significance level for adjusted p-values.
    control : label or None, default=None
        The reference arm. None is the first in category or sorted order.
    effect_scale : str, default="auto"
        As in `CombinedInteractionTest`. This and the next two, like ``categorical_features``,
        ``treatment_column``, ``random_state`` and ``n_jobs``, override the test's if they are set.
    horizon : float or None, default=None
        For a survival outcome: the time up to which it is compared.
    given : array-like or None, default=None
        Columns of X. Tests and differences between groups are conditional on these.
    covariates : array-like or None, default=None
        The columns of X to test; None is all. The rest serve ``subgroups`` and ``adjust_for``.
    pairs : array-like, "all" or None, default=None
        Also test these pairs, as `PairInteractionTest` takes them, as a family of their own.
    max_drivers : int, default=5
        The maximum number of covariates that forward selection keeps; 0 skips it. Strata are
        candidates if they average 20 rows or more.
    always_search : bool, default=True
        Whether to search when no covariate is significant, since the strata may still be. Their
        test is then outside the multiplicity correction.
    details : bool, default=True
        False saves the time of what only `report` and ``risk_`` need. ``effects_`` then has only
        the planned subgroups.
    labels : mapping or None, default=None
        Text to show in place of the names of columns, the outcome or the treatment. A key of a
        name and a value words a level or an arm, as in ``{("sex", "F"): "Women"}``; a treatment
        without a name is "treatment". Other entries are ignored, so a whole data dictionary will
        do. The answer, the report and the forest plot use the text, and tables keep the names.
    greater_is_better : bool or None, default=None
        Whether a higher outcome, or a longer survival time, is good. For a time to death it is
        True, even on the risk scale. If it is set, forest plots say which side favours which arm.
    categorical_features : "from_dtype" or array-like, default="from_dtype"
        Names, indices or a mask of unordered categorical columns.
    treatment_column : str, int or None, default=None
        The column of X that holds the treatment.
    random_state : int, Generator, RandomState or None, default=None
        Unless it is an integer, one is drawn, which ``test_`` and the report keep.
    n_jobs : int or None, default=None
        The threads or workers of the tests.
    verbose : int, default=0
        1 shows a progress bar over the steps, and 2 also one for each test.
    conditional : bool, default=False
        True makes each effect the treatment's coefficient in a regression on ``adjust_for`` and the
        strata, as in `SubgroupEffects`, so that the overall row repeats a planned primary analysis.
        Name that model's columns in ``adjust_for``. The tests and ``risk_`` stay as they were.
    confidence_level : float, default=0.95
        Of every confidence interval.
    margin : float or None, default=None
        For a non-inferiority trial, the harmful effect that is to be ruled out, such as a hazard
        ratio of 1.3 or a risk difference of -0.1. It needs ``greater_is_better``. The answer says
        whether the overall interval excludes it, and forest plots draw it.
    population : {"all", "treated", "overlap"}, default="all"
        With ``propensity="estimate"``, over whom effects are averaged: all patients who are not
        trimmed, the treated among them, or all with the weights e(1 - e) of their propensity e.

    Attributes
    ----------
    test_ : interaction test
        The fitted test of each covariate.
    drivers_ : list of str
        The covariates or strata that forward selection kept, in order.
    steps_ : data frame
        Their p-values and alternatives, as in `SelectInteractingCovariates`.
    findings_ : data frame
        A row for each driver and each of up to 50 significant covariates: ``covariate``, and the
        columns of `summary` from ``larger_in`` on.
    effects_ : SubgroupEffects
        Fitted to the planned subgroups; without any, to the covariates and the strata. Its
        ``effect_`` is the overall effect.
    risk_ : data frame or None
        A row for each quartile group of predicted baseline risk and each comparison: the
        ``predicted`` and ``observed`` risk, rate or mean in all arms together; the absolute
        ``effect`` and the ``ratio``, each with its limits and the p-value of the test along risk;
        and the model's ``concordance``. None if the covariates predict the outcome no better than
        chance.
    pairs_ : PairInteractionTest or None
        The fitted test of pairs.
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
    _result: AnalysisResult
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
        conditional: bool = False,
        confidence_level: float = CONFIDENCE_LEVEL,
        margin: float | None = None,
        population: str = "all",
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
        self.conditional = conditional
        self.confidence_level = confidence_level
        self.margin = margin
        self.population = population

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
        with gathered() as cautions:
            trial, estimand, test_spec = prepare_test(
                test, X, y, design, self.alpha, self.control, self, self.population
            )
            spec = AnalysisSpec(
                test=test_spec,
                outcome_name=_name(getattr(y, "name", None)),
                treatment_name=_name(getattr(treatment, "name", test.treatment_column)),
                design=[name for name in design.passed if name != "treatment"],
                subgroups=with_rules(self.subgroups),
                closed=self.closed,
                adjust_for=self.adjust_for,
                covariates=self.covariates,
                pairs=self.pairs,
                max_drivers=self.max_drivers,
                always_search=self.always_search,
                details=self.details,
                labels=self.labels,
                greater_is_better=self.greater_is_better,
                verbose=self.verbose,
                conditional=self.conditional,
                confidence_level=self.confidence_level,
                margin=self.margin,
            )
            result = run_analysis(trial, estimand, spec, cautions)
        return self._adopt(
            X,
            result,
            trial.assignment.overlap,
            test_=fitted_with(test, X, result.test, trial),
            pairs_=result.pairs and fitted_with(self._pair_test(test), X, result.pairs, trial),
            effects_=fitted_with(self._effects(test, trial, result), X, result.subgroups, trial),
            drivers_=result.drivers,
            _settings=self.get_params(deep=False) | {"random_state": test.random_state},
        )

    def _pair_test(self, test: BaseInteractionTest) -> PairInteractionTest:
        is_all = isinstance(self.pairs, str) and self.pairs == "all"
        pairs = PairInteractionTest(None if is_all else self.pairs)
        shared = pairs.get_params(deep=False).keys() - {"pairs"}
        return pairs.set_params(**{name: getattr(test, name) for name in shared})

    def _effects(
        self, test: BaseInteractionTest, trial: Trial, result: AnalysisResult
    ) -> SubgroupEffects:
        """An unfitted `SubgroupEffects` whose parameters would give the analysis's subgroups."""
        shared = "given", "effect_scale", "horizon", "categorical_features", "treatment_column"
        effects = SubgroupEffects(
            control=self.control,
            adjust_for=self.adjust_for,
            conditional=self.conditional,
            confidence_level=self.confidence_level,
            population=self.population,
            **{name: getattr(test, name) for name in shared},
        )
        if result.exploration and not result.is_planned:
            return effects.set_params(subgroups=result.exploration.overview.estimated)
        plan = by_name(self.subgroups, trial.covariates, "subgroups")
        return effects.set_params(subgroups=plan, closed=self.closed, max_levels=None)

    def _check_parameters(self) -> None:
        holds = self.test is None or isinstance(self.test, BaseInteractionTest)
        holds &= not isinstance(self.test, PairInteractionTest | CovariateSetTest)
        require(holds, "test", "None or a skcumtest test of single covariates", self.test)
        if getattr(self.test, "covariates", None) is not None:
            raise ValueError("test sets covariates. Set them on the TrialAnalysis instead.")
        require_level("alpha", self.alpha)
        require_share("confidence_level", self.confidence_level)
        require_choice("closed", self.closed, ("right", "left"))
        for name in "max_drivers", "verbose":
            value = getattr(self, name)
            holds = is_integer(value, 0) or (name == "verbose" and isinstance(value, bool))
            require(holds, name, "a non-negative integer", value)
        for name in "always_search", "details", "conditional":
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
            ``larger_in``, the side where the effect is further from no effect; ``effect_there`` and
            ``effect_elsewhere``; their ``difference`` or ratio, with limits ``lower`` and ``upper``
            that are simultaneous over the whole search; and the ``comparison``. The test's
            ``strength``, ``trend`` and ``is_bound`` come last.
        """
        check_is_fitted(self)
        result = self._result
        test = result.test
        significant = set(result.significant)
        found = {name: each for name, each in result.findings.items() if name in significant}
        sizes = as_columns(test.names, found)
        table = test.columns(sizes, significant=test.adjusted_pvalues <= result.alpha)
        return make_frame(table, self._library)

    def subgroup_summary(self) -> Any:
        """The planned subgroups, or without any, those of ``effects_``.

        Returns
        -------
        table : data frame
            That of `SubgroupEffects.summary`, with ``adjusted_interaction_pvalue``, by Holm's
            method over the table's covariates and comparisons; and ``overall_effect``,
            ``overall_lower``, ``overall_upper`` and ``overall_pvalue``.
        """
        check_is_fitted(self)
        forest = self._result.subgroups.forest
        table = forest.columns()
        table["adjusted_interaction_pvalue"] = forest.column(forest.adjusted_pvalues)
        for name, overall in zip(("effect", "lower", "upper"), forest.effects[0].T, strict=True):
            table[f"overall_{name}"] = np.repeat(overall, len(forest.subgroups) - 1)
        table |= forest.later_columns()
        overall = forest.or_blank(forest.effect_pvalues)[0]
        table["overall_pvalue"] = np.repeat(overall, len(forest.subgroups) - 1)
        return make_frame(table, self._library)

    @property
    def findings_(self) -> Any:
        check_is_fitted(self)
        names = list(dict.fromkeys([*self._result.leading, *self._result.findings]))
        table = {"covariate": names} | as_columns(names, self._result.findings)
        return make_frame(table, self._library)

    @property
    def steps_(self) -> Any:
        check_is_fitted(self)
        columns = "covariate", "pvalue", "adjusted_pvalue", "alternatives", "n_permutations"
        selection = self._result.selection
        steps = selection.steps if selection else {name: [] for name in columns}
        return make_frame(steps, self._library)

    @property
    def risk_(self) -> Any:
        check_is_fitted(self)
        risk = self._result.risk
        return risk and make_frame(risk.columns(), self._library)

    def report(self) -> Report:
        """The whole analysis as a document: a page that opens offline, or a Word file.

        Returns
        -------
        report : Report
            It has ``html``, and a notebook shows it. ``save(path)`` writes that page, or Word if
            the name ends in ``.docx``, which needs the ``docx`` extra.
        """
        check_is_fitted(self)
        if not self._has_report:
            raise ValueError("A report needs details=True. Set that, and fit again.")
        return make_report(self._result, Context.of(self._result, self._recipe()))

    @property
    def _has_report(self) -> bool:
        return hasattr(self, "_result") and self._result.exploration is not None

    def _recipe(self) -> str:
        """The code that repeats the analysis."""
        values = {"propensity": repr(ESTIMATE)} if self._result.observational else {}
        design = [f"{name}={values.get(name, name)}" for name in self._result.facts.design]
        treatment = ["treatment"] if self.test_.treatment_column is None else []
        # scikit-learn's own repr would sort a plan, and cut a long one short.
        defaults = type(self)().get_params(deep=False)
        with config_context(print_changed_only=True):
            typed = {
                name: _as_code(self._settings.get(name, each)) for name, each in defaults.items()
            }
        changed = [
            f"    {name}={code},\n" for name, code in typed.items() if code != repr(defaults[name])
        ]
        estimator = f"{type(self).__name__}(\n{''.join(changed)})"
        recipe = f"{estimator}.fit({', '.join(['X', 'y', *treatment, *design])})"
        if has_finder(self._settings["subgroups"]):
            study = "study" if self._result.observational else "trial"
            recipe += f"\n# Each SubgroupFinder was first fitted to an earlier {study}."
        return recipe

    def __str__(self) -> str:
        """Once fitted, the answer in a few lines."""
        return as_text(self._result) if hasattr(self, "_result") else repr(self)

    def _repr_mimebundle_(self, **options: Any) -> dict[str, str]:
        if not hasattr(self, "_result"):
            return dict(super()._repr_mimebundle_(**options))
        bundle = {"text/plain": str(self)}
        if self._has_report:
            bundle["text/html"] = self.report()._repr_html_()
        return bundle

    @property
    def _repr_html_(self) -> Any:
        """A property, as scikit-learn's is, so that it can be absent."""
        if not self._has_report:
            return super()._repr_html_
        return lambda: self._repr_mimebundle_().get("text/html")


def _as_code(value: Any) -> str:
    code = value.__repr__(N_CHAR_MAX=10**6) if isinstance(value, BaseEstimator) else repr(value)
    return code.replace("\n", "\n    ")


def _name(name: Any) -> str:
    return name if isinstance(name, str) else ""
