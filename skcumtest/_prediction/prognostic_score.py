"""The outcome predicted from all of X, as one column for a later model to adjust for.

Adjusting for such a score is due to Hansen (2008), "The prognostic analogue of the propensity
score". Here it is learnt from all arms, with their means taken out.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from skcumtest._arrays import Floats, Integers
from skcumtest._cache import Cache
from skcumtest._dropout import completed
from skcumtest._residuals import on_scale
from skcumtest._residuals.crossfit import CrossFit, fit_prognosis
from skcumtest._residuals.design import make_design, remove_arms
from skcumtest._scales import Scale, choose_scale
from skcumtest._scales.estimand import Estimand
from skcumtest._scales.likelihoods import martingale_residuals
from skcumtest._testing import InteractionSpec
from skcumtest._trial import Trial
from skcumtest._trial.row_order import order_by_covariates


@dataclass(frozen=True)
class PrognosticScore:
    """How to learn it. No outcome reaches its own fold's predictions, even through a mean."""

    trial: Trial
    estimand: Estimand
    spec: InteractionSpec  # It lends its adjustment, its seed and its cache.

    @cached_property
    def whole_fit(self) -> CrossFit:
        """For new patients. It holds no value for each patient."""
        fit = self._cache.within("whole").get(lambda: self._fit(n_folds=1))
        return fit._replace(predictions=np.empty(0))

    def out_of_fold(self) -> Floats:
        """For each row of X. A row of weight 0 taught no model, and gets the `whole_fit`."""
        return self._cache.within("out of fold").get(self._out_of_fold)

    def _out_of_fold(self) -> Floats:
        trial = self._patients
        scores = np.empty(trial.index.n_rows)
        scores[trial.rows] = self._fit().predictions
        if len(others := np.delete(np.arange(len(scores)), trial.rows)):
            scores[others] = self.whole_fit.predict(trial.X, replace(trial.covariates, rows=others))
        return scores

    @cached_property
    def _cache(self) -> Cache:
        return self.spec.cache.within("prognosis", self.spec.adjust, self.spec.seed)

    def _fit(self, **options: int) -> CrossFit:
        model = self.spec.adjust
        if model is None or (isinstance(model, str) and model == "auto"):
            model = "smooth"
        return fit_prognosis(self._patients, self._target, model, self.spec.seed, **options)

    @cached_property
    def _patients(self) -> Trial:
        """Without strata, whose means would take the prognosis out of a matched pair."""
        trial = self.trial.with_assignment(strata=0 * self.trial.assignment.strata)
        return trial.take(order_by_covariates(trial))

    @cached_property
    def _scale(self) -> Scale:
        """For a ratio of means, odds or rates, the mean or the rate is predicted."""
        outcome = self.trial.outcome
        scale = self.estimand.scale_for(self.trial)
        if scale.is_ratio and outcome.times is None:
            name = "difference" if outcome.exposure is None else "rate_difference"
            return choose_scale(outcome, name, None)
        return scale

    def _target(self, patients: Integers) -> Floats:
        """Their outcomes less the treatment's effect; on the hazard scale, martingale residuals."""
        part = on_scale(completed(self._patients.take(patients), " in a fold"), self._scale)
        outcome = part.outcome
        values = outcome.values
        if outcome.times is not None:
            values = martingale_residuals(values, outcome.times)
        if not np.ptp(part.treatment.codes):  # A fold may hold the whole of a tiny arm.
            return values
        mean = np.average(values, weights=part.weights)
        return mean + remove_arms(values - mean, part, make_design(part))[0]
