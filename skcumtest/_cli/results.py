"""The fitted test in words, for the terminal and the report."""

from decimal import ROUND_CEILING, Context
from typing import Any

import numpy as np
import pandas as pd

from skcumtest import SelectInteractingCovariates
from skcumtest._cli.findings import Finding
from skcumtest._cli.study import Study
from skcumtest._estimators.base import BaseInteractionTest
from skcumtest._files.names import some
from skcumtest._resampling.corrections import adjust
from skcumtest._resampling.stages import plan_stages
from skcumtest._scales import Scale

_GUARDS = {
    "shift": ", for a heavy-tailed outcome or a rare covariate",
    "signs": ", for uneven arms or doses",
    "patients": ", for uneven arms inside clusters",
    "rows": ", for a sparse outcome or a rare covariate",
    "model": ", for few events in one arm",
    "floor": ", for a covariate that few patients of one arm differ in",
}


def count(selector: SelectInteractingCovariates) -> str:
    selected = selector.summary()["selected"]
    return f"{selected.sum():,} of {len(selected):,}"


def ranked_table(selector: SelectInteractingCovariates, n_rows: int) -> pd.DataFrame:
    """The top of the summary, with its p-values as text."""
    test = selector.test_
    table = selector.summary().head(n_rows)
    at_floor = _at_floor(table["pvalue"], table["n_permutations"])
    from_floor = _adjusted_bounds(test)[test._ranking[:n_rows]]
    return table.assign(
        pvalue=list(map(as_text, table["pvalue"], at_floor)),
        adjusted_pvalue=list(map(as_text, table["adjusted_pvalue"], from_floor)),
    )


def drivers_table(selector: SelectInteractingCovariates) -> pd.DataFrame:
    table = selector.steps_
    at_floor = _at_floor(table["pvalue"], table.pop("n_permutations"))
    return table.assign(
        pvalue=list(map(as_text, table["pvalue"], at_floor)),
        adjusted_pvalue=list(map(as_text, table["adjusted_pvalue"], at_floor)),
        alternatives=[", ".join(names) or "none" for names in table["alternatives"]],
    )


def findings_table(findings: dict[str, Finding], scale: Scale) -> pd.DataFrame:
    rows = [
        [
            each.where,
            *(words.partition(" (")[0] for words in each.words[:2]),
            each.words[2],
            each.comparison,
        ]
        for each in findings.values()
        if each.where
    ]
    contrast = f"{scale.contrast_noun()} (95% interval)"
    return pd.DataFrame(rows, columns=["larger in", "there", "elsewhere", contrast, "comparison"])


def forward_search(selector: SelectInteractingCovariates, study: Study) -> str:
    """How the search was made, and how it ended."""
    how = "unadjusted" if selector.test_.adjust is None else "adjusted for all covariates"
    if selector.n_features_in_ > study.X.shape[1]:
        how += ", with the strata as candidates"
    n_steps = len(selector.steps_)
    if selector._obstacle:
        ending = f"it cannot go on, as {selector._obstacle}; there may be more"
    elif not n_steps:
        ending = "nothing is significant"
    elif n_steps == selector.max_features:
        ending = f"it stops at {n_steps}, and there may be more"
    else:
        ending = "given these, no other covariate is significant"
    return f"Forward search ({how}): {ending}."


def global_pvalue(test: BaseInteractionTest) -> str:
    tested = test.n_permutations_ > 0
    if test.null == "order" or tested.sum() < 2:  # It is then a multiple of the smallest p-value.
        is_bound = _at_floor(test.pvalues_, test.n_permutations_).any()
    elif test.n_permutations == "auto" and test.correction != "westfall_young":
        first_stage, *_ = plan_stages(multiplicity=1, level=1, one_stage=False)
        is_bound = _at_floor(test.global_pvalue_, first_stage.n_draws)
    else:
        is_bound = _at_floor(test.global_pvalue_, test.n_permutations_.max())
    return as_text(test.global_pvalue_, is_bound)


def guards(test: BaseInteractionTest) -> str:
    if test.null == "order":
        return "none, with --null order"
    return "; ".join(name + _GUARDS.get(name, "") for name in test.guards_) or "none needed"


def measure(scale: Scale, study: Study) -> str:
    """What an effect is, in words that follow "the"."""
    if study.exposure_unit is None or scale.is_ratio:
        return scale.measure
    return f"{scale.measure}, per {study.exposure_unit}"


def adjustment(study: Study) -> str:
    """What the effects are adjusted for, in words that follow "were"."""
    if study.adjusts_for_all:
        return "adjusted for a cross-fitted prediction from all the covariates"
    if not len(study.adjusters.columns):
        return "not adjusted for covariates"
    return f"adjusted for {some(list(study.adjusters))}"


def as_text(pvalue: float, is_bound: Any) -> str:
    if not is_bound or pvalue >= 1:
        return f"{pvalue:.3g}"
    return f"< {rounded_up(pvalue, 3)}"


def rounded_up(bound: float, digits: int = 2) -> str:
    # Twelve digits shed the float's own error, which would take 0.003 up to 0.00301.
    rounded = Context(prec=digits, rounding=ROUND_CEILING).create_decimal(f"{bound:.12g}")
    return f"{rounded.normalize():f}"


def _at_floor(pvalues: Any, n_draws: Any) -> Any:
    """Whether no draw was as extreme as the trial."""
    return (n_draws > 0) & (pvalues * (n_draws + 1) < 1.5)


def _adjusted_bounds(test: BaseInteractionTest) -> Any:
    """Which adjusted p-values would be lower if those at the floor were."""
    if test.correction == "westfall_young":
        return _at_floor(test.adjusted_pvalues_, test.n_permutations_)
    tested = test.n_permutations_ > 0
    lowered = np.where(_at_floor(test.pvalues_, test.n_permutations_), 0, test.pvalues_)
    adjusted = test.adjusted_pvalues_.copy()
    adjusted[tested] = adjust(lowered[tested], test.correction)
    return adjusted < test.adjusted_pvalues_ * (1 - 1e-9)
