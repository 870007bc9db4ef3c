"""From the options and the study to a fitted `TrialAnalysis`, and to its report's context."""

import shlex
import sys
from argparse import Namespace

import pandas as pd

from skcumtest import CombinedInteractionTest, TrialAnalysis
from skcumtest._cli.study import Study
from skcumtest._report.answer import Context
from skcumtest._trial.confounding import ESTIMATE

# These do not change a result.
_NOT_REPEATED = ("file", "output", "output_effects", "report", "figure", "verbose", "n_jobs")


def analyse(study: Study, options: Namespace) -> TrialAnalysis:
    test = CombinedInteractionTest(
        None if options.tests == "paper" else options.tests,
        n_permutations=options.n_permutations,
        max_cuts=options.max_cuts,
        null=options.null,
        correction=options.correction,
        prior=options.prior,
        global_statistic="harmonic" if options.prior else "max",
        adjust=None if options.adjust == "none" else options.adjust,
        verbose=options.verbose or (sys.stderr.isatty() and _is_long(study, options)),
    )
    X = pd.concat([study.X, study.untested], axis=1) if study.untested.shape[1] else study.X
    wants_forest = options.output_effects or options.figure
    analysis = TrialAnalysis(
        test,
        subgroups=study.subgroups or None,
        closed=options.closed,
        # In an observational study, the columns that it names are in X, and so are confounders.
        adjust_for="all" if options.observational else study.adjust_for or None,
        alpha=options.alpha,
        effect_scale=options.effect_scale,
        horizon=options.horizon,
        given=study.given or None,
        covariates=list(study.X) if study.untested.shape[1] else None,
        pairs=None if options.pairs is None else study.paired or "all",
        max_drivers=options.max_drivers,
        always_search=options.recommended,
        details=bool(options.report or (wants_forest and not study.subgroups)),
        labels=study.labels,
        greater_is_better=None if options.better is None else options.better == "higher",
        # The file's reader has already decided which columns are categorical.
        categorical_features=[name for name, dtype in X.dtypes.items() if _is_unordered(dtype)],
        random_state=options.random_state,
        n_jobs=options.n_jobs,
        conditional=options.conditional,
        confidence_level=options.confidence_level,
        margin=options.margin,
        population=options.population or "all",
    )
    y = study.y.astype(pd.CategoricalDtype(ordered=True)) if study.is_scored else study.y
    propensity = ESTIMATE if options.observational else None
    return analysis.fit(X, y, study.treatment, propensity=propensity, **study.design)


def _is_unordered(dtype: object) -> bool:
    return isinstance(dtype, pd.CategoricalDtype) and not dtype.ordered


def _is_long(study: Study, options: Namespace) -> bool:
    """Whether the permutations take a second or more, and so deserve a bar."""
    n_draws = 9_999 if options.n_permutations == "auto" else options.n_permutations
    return bool(study.X.size * n_draws > 5e9)


def context_of(study: Study, options: Namespace, cautions: list[str]) -> Context:
    return Context(
        outcome=study.outcome,
        facts=study.facts,
        cautions=cautions,
        recipe=_command(options),
        checksums=study.checksums,
        exposure_unit=study.exposure_unit,
        event=study.outcome if study.names_event else None,
        flow=study.flow,
        is_command=True,
    )


def _command(options: Namespace) -> str:
    """Every setting spelled out, so that a change of defaults cannot change the result."""
    words = ["skcumtest", *([options.file.name] if options.file else [])]
    for name, value in vars(options).items():
        flag = "--" + name.replace("_", "-")
        if name in _NOT_REPEATED or value is None or value is False:
            continue
        if isinstance(value, list):
            value = [getattr(each, "name", each) for each in value]  # files, without folders
            words += [flag, *value] if value or name in ("arms", "pairs") else []
        else:
            words += [flag] if value is True else [flag, str(value)]
    return shlex.join(words)
