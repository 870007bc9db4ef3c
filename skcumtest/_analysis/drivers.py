"""The forward search of an analysis, in which the strata are candidates too."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from skcumtest._analysis.columns import Columns
from skcumtest._estimators.base import BaseInteractionTest
from skcumtest._estimators.parameters import read_prior
from skcumtest._messages import Message
from skcumtest._search.forward import ForwardSearch
from skcumtest._warnings import warn


class Drivers(NamedTuple):
    steps: dict[str, Any]  # as `SelectInteractingCovariates.steps_` has them
    is_adjusted: bool
    obstacle: str | None


def find_drivers(
    test: BaseInteractionTest, columns: Columns, alpha: float, most: int
) -> tuple[BaseInteractionTest, Drivers] | None:
    """And the search's first test. ``test`` is fitted to the tested columns."""
    changes: dict[str, Any] = {}
    if isinstance(test.adjust, str) and test.adjust == "auto":
        # Telling a driver from its proxies takes all the precision that there is.
        changes["adjust"] = "linear"
    if test.prior is not None:  # A stratum gets the mean weight.
        prior = read_prior(test.prior, columns.tested.covariates)
        n_added = columns.candidates.covariates.n_columns - len(prior)
        changes["prior"] = np.append(prior, np.full(n_added, prior.mean()))
    candidates = replace(columns.candidates, memo={})
    try:
        test._require_conditioning()
        if changes or columns.strata:
            test = test._refit(candidates, alpha, **changes)
        search = ForwardSearch(test, candidates, alpha)
        steps = search.steps(search.choose(0, most))
    except (ValueError, MemoryError) as error:
        warn(Message("There is no forward search. ", *map(_as_part, error.args)))
        return None
    return test, Drivers(steps, test.adjust is not None, search.obstacle)


def _as_part(argument: object) -> str:
    return argument if isinstance(argument, str) else str(argument)
