"""Findings that belong to the strata and not to the patients, as in pooled trials."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import stats

from skcumtest._arrays import Floats, Integers, Mask
from skcumtest._diagnostics.names import list_names
from skcumtest._messages import Message, Phrase
from skcumtest._residuals.given import TooMuchGiven
from skcumtest._trial import Trial
from skcumtest._trial.treatment import is_constant_within
from skcumtest._warnings import warn

# Each finding costs draws, so only the strongest are checked.
_MOST_CHECKED = 20
# A covariate that is spread alike over the strata owes nothing to them, and its p-value would
# change only by chance. So it must differ between them at this level.
_DIFFERS = 0.001
_GONE = 0.05
# The check holds a dense column for each stratum, so it is left out beyond this many values.
_MOST_CELLS = 2 * 10**7


def warn_of_findings_between_strata(
    trial: Trial, findings: Integers, pvalues_in: Callable[[Trial], Floats]
) -> None:
    """``findings`` are columns of X, strongest first.

    ``pvalues_in`` tests a trial, and returns NaN for a column with nothing to test.
    """
    n_strata = trial.strata[-1] + 1
    if n_strata == 1 or n_strata * len(trial.rows) > _MOST_CELLS:
        return
    covariates = trial.covariates
    indices = np.searchsorted(covariates.positions, findings[:_MOST_CHECKED])
    suspects = [index for index in indices.tolist() if _differs_between_strata(trial, index)]
    if not suspects:
        return
    within = replace(
        trial,
        covariates=covariates.with_labels("(stratum)", trial.strata),
        given=(*trial.given, len(covariates)),
        untested=tuple(np.delete(np.arange(len(covariates)), suspects)),
    )
    try:
        pvalues = pvalues_in(within)
    except TooMuchGiven:
        return
    gone: Mask = pvalues[covariates.positions] > _GONE
    if gone.any():
        warn(
            Message(
                f"The finding for {list_names(covariates, gone)} disappears among patients of the "
                "same stratum: it may only reflect that the effect differs between the strata, "
                "as it often does between pooled trials. To ask within strata, ",
                Phrase.GIVE_STRATA,
                ".",
            )
        )


def has_strata_as_candidates(trial: Trial) -> bool:
    """Whether a forward search can choose the strata themselves, and so needs no warning."""
    if not trial.strata[-1]:
        return False
    columns = (values for _, block in trial.covariates.blocks() for values in block)
    return any(is_constant_within(trial.strata, each) and np.ptp(each) > 0 for each in columns)


def _differs_between_strata(trial: Trial, index: int) -> bool:
    values = trial.covariates.read(np.array([index]))[0]
    present = ~np.isnan(values)
    values = values[present]
    if not trial.covariates.categorical[index] and len(np.unique(values)) > 4:
        values = np.searchsorted(np.quantile(values, [0.25, 0.5, 0.75], method="lower"), values)
    counts = stats.contingency.crosstab(trial.strata[present], values).count
    return bool(stats.chi2_contingency(counts).pvalue < _DIFFERS)
