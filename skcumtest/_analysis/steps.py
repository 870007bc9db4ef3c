"""The steps of `TrialAnalysis.fit`, in order. Each adds to the fitted attributes."""

from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from skcumtest._analysis import exploration
from skcumtest._analysis.columns import Columns
from skcumtest._analysis.drivers import find_drivers
from skcumtest._analysis.effects import Effects
from skcumtest._analysis.findings import Finding, measure_finding, ruled_out
from skcumtest._analysis.risk import by_risk
from skcumtest._estimators.base import BaseInteractionTest
from skcumtest._estimators.fitted import Fitted
from skcumtest._estimators.pairs import PairInteractionTest
from skcumtest._estimators.parameters import require
from skcumtest._estimators.subgroup_effects import SubgroupEffects
from skcumtest._residuals import scale_for
from skcumtest._subgroups.forest import forest_table

_MOST_MEASURED = 50
# Without a forward search, so many of the strongest findings stand for the drivers.
_N_LEADING = 3


class Steps:
    """``settings`` are the analysis's parameters, and ``test`` is seeded with an integer."""

    def __init__(self, settings: Mapping[str, Any], test: BaseInteractionTest, columns: Columns):
        self._settings = settings
        self._test = test
        self._columns = columns
        self._alpha = settings["alpha"]
        self._seed = test.random_state
        scale = scale_for(columns.whole, test.effect_scale, test.horizon)
        self.effects = Effects.of(columns, scale, settings["adjust_for"], settings["control"])
        self._comparisons = self.effects.comparisons()
        self._labels = _read_labels(settings["labels"], columns)
        # The plan is read now, so that a mistake in it costs no time.
        self._plan = self._subgroup_effects(columns.by_name(settings["subgroups"], "subgroups"))
        self._plan.set_params(closed=settings["closed"], max_levels=None)
        is_planned = settings["subgroups"] is not None
        self._planned = self._plan._groups(columns.whole) if is_planned else {}
        self._search_test = test
        self._found: list[str] = []
        self._leading: list[str] = []
        self._findings: dict[str, Finding] = {}
        self.fitted: dict[str, Any] = {
            "test_": test,
            "pairs_": None,
            "drivers_": [],
            "_labels": self._labels,
            **dict.fromkeys(["_search", "_exploration", "_risk"]),
        }

    def in_order(self) -> dict[str, Callable[[], None]]:
        """By their titles. Pairs come first, so that too many are refused at once."""
        steps = {
            "Testing pairs": self._test_pairs,
            "Testing covariates": self._test_covariates,
            "Searching for drivers": self._search,
            "Measuring the findings": self._measure,
            "Estimating effects": self._estimate,
            "Predicting baseline risk": self._predict_risk,
        }
        if self._settings["pairs"] is None:
            del steps["Testing pairs"]
        if not self._settings["details"]:
            del steps["Predicting baseline risk"]
        return steps

    def _test_pairs(self) -> None:
        pairs = self._settings["pairs"]
        test = PairInteractionTest(None if isinstance(pairs, str) and pairs == "all" else pairs)
        shared = test.get_params(deep=False).keys() - {"pairs"}
        test.set_params(**{name: getattr(self._test, name) for name in shared})
        self.fitted["pairs_"] = test._fit(self._columns.tested, self._alpha)

    def _test_covariates(self) -> None:
        test = self._test._fit(self._columns.tested, self._alpha)
        if not self._searches_strata:  # Otherwise the search says whether it is the strata.
            test._check_strata(self._columns.tested, self._alpha)
        passes = test.adjusted_pvalues_[test._ranking] <= self._alpha
        self._found = [test._names[k] for k in np.flatnonzero(passes)]

    @property
    def _searches_strata(self) -> bool:
        settings = self._settings
        return bool(self._columns.strata and settings["max_drivers"] and settings["always_search"])

    def _search(self) -> None:
        most = self._settings["max_drivers"]
        if not (most and (self._found or self._searches_strata)):
            return
        if result := find_drivers(self._test, self._columns, self._alpha, most):
            self._search_test, drivers = result
            self.fitted |= {"_search": drivers._asdict(), "drivers_": drivers.steps["covariate"]}

    def _measure(self) -> None:
        self._leading = self.fitted["drivers_"] or self._found[:_N_LEADING]
        tests = dict.fromkeys(self._found[:_MOST_MEASURED], self._test)
        for name in self._leading:
            tests.setdefault(name, self._search_test)
        for name, test in tests.items():
            label = self._labels.get(name, name)
            self._findings[name] = measure_finding(self.effects, test, name, label, self._seed)
        self.fitted |= {
            "_found": self._found,
            "_leading": self._leading,
            "_findings": {name: each._asdict() for name, each in self._findings.items()},
            "_ruled_out": {},
        }
        if not self._leading and self._test._n_tested and self._settings["details"]:
            limits = ruled_out(self.effects, self._columns.tested, self._test.adjust)
            self.fitted["_ruled_out"] = limits

    def _estimate(self) -> None:
        if self._planned or not self._settings["details"]:
            self.fitted["effects_"] = self._plan._estimate(self._planned, self._comparisons)
        if self._settings["details"]:
            self._explore()

    def _explore(self) -> None:
        effects = self.effects
        overview = exploration.choose_overview(self._columns, self._test, self._leading)
        estimator = self._subgroup_effects(overview.estimated)
        groups = estimator._groups(effects.trial)
        self.fitted.setdefault("effects_", estimator._estimate(groups, self._comparisons))
        forests = {tuple(each.name for each in self._comparisons): estimator._forest}
        leading = {name: self._findings[name] for name in self._leading}
        for finding in leading.values():  # It may lie between two arms that are not the control.
            if finding.where and not any(finding.comparison in names for names in forests):
                comparisons = effects.comparisons(finding.arms)
                table = forest_table(groups, comparisons, estimator.confidence_level)
                forests[finding.comparison,] = table

        # Only a covariate that is significant by itself has a path: another's may leave its band by
        # chance, and that of a driver which shows only beside the others may stay inside.
        fitted = Fitted(self._test, self._columns.tested, effects.scale)
        paths = {
            name: exploration.path(effects, fitted, name) for name in leading if name in self._found
        }
        pairs = self.fitted["pairs_"]
        has_pair = pairs is not None and pairs.adjusted_pvalues_.min() <= self._alpha
        self.fitted["_exploration"] = overview._asdict() | {
            "forests": [each._asdict() for each in forests.values()],
            "curves": {
                name: exploration.effect_curve(effects, name, finding)
                for name, finding in leading.items()
            },
            "paths": {name: each for name, each in paths.items() if each},
            "pair": exploration.best_pair(effects, pairs) if has_pair else None,
        }

    def _predict_risk(self) -> None:
        found = by_risk(self._columns.tested, self.effects, self._test, self._seed)
        self.fitted["_risk"] = None if found is None else found._asdict()

    def _subgroup_effects(self, subgroups: Any) -> SubgroupEffects:
        shared = "given", "effect_scale", "horizon", "categorical_features", "treatment_column"
        return SubgroupEffects(
            subgroups,
            control=self._settings["control"],
            adjust_for=self._settings["adjust_for"],
            **{name: getattr(self._test, name) for name in shared},
        )


def _read_labels(labels: Any, columns: Columns) -> dict[str, str]:
    """Columns that share a label also keep their names, so that they can be told apart."""
    holds = labels is None or hasattr(labels, "items")
    require(holds, "labels", "None or a mapping from columns to text", labels)
    named = columns.by_name({} if labels is None else dict(labels.items()), "labels")
    texts = {name: " ".join(str(text).split()) for name, text in named.items()}
    counts = Counter(texts.get(name, name) for name in columns.whole.covariates.column_names)
    return {
        name: f"{text} ({name})" if counts[text] > 1 and text != name else text
        for name, text in texts.items()
        if text
    }
