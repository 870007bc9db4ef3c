"""The one engine behind every test: from surveyed covariates to corrected p-values."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from skcumtest._arrays import Floats, Integers
from skcumtest._cache import Cache
from skcumtest._resampling import corrections
from skcumtest._resampling.draws import NullDraws, plain_draws
from skcumtest._resampling.grouped_signs import GroupedSigns
from skcumtest._resampling.guards import Guard, choose_guards, grouped_guards, least_pvalues
from skcumtest._resampling.passes import Pass, run_pass
from skcumtest._resampling.pvalues import Tally
from skcumtest._resampling.stages import USUAL_LEVEL, Stage, most_draws, plan_stages
from skcumtest._resampling.survey import Readable, Survey, asymptotic_pvalues
from skcumtest._resampling.workers import BAR, Workers
from skcumtest._residuals import Residuals
from skcumtest._statistics.catalogue import Statistic

# A guard can only raise a p-value, so it is not run for p-values above this.
GUARDED_UP_TO = 0.2
# Draws are planned for prior weights down to this share of the mean.
_LEAST_PRIOR = 1 / 20


@dataclass(frozen=True)
class Settings:
    statistics: tuple[Statistic, ...]
    null: str
    correction: str
    n_draws: int | None  # None: in stages, far enough for a strong signal to pass at `level`
    level: float
    seed: int
    verbose: bool
    global_statistic: str = "max"
    prior: Floats | None = None  # for each covariate

    def weights(self, family: Integers) -> Floats:
        return np.ones(len(family)) if self.prior is None else self.prior[family]

    def _multiplicity(self, family: Integers) -> float:
        weights = self.weights(family)
        least = max(weights.min() / weights.mean(), _LEAST_PRIOR)
        return corrections.multiplicity(self.correction, len(family)) / least

    def is_feasible(self, family: Integers) -> bool:
        """Whether stages can go far enough for the level."""
        return self._multiplicity(family) <= self.level * most_draws(self._one_stage)

    @property
    def _one_stage(self) -> bool:
        return self.correction == "westfall_young"

    def stages(self, family: Integers) -> list[Stage]:
        if self.n_draws is not None:
            return [Stage(self.n_draws, 0)]
        level = self.level if self.is_feasible(family) else USUAL_LEVEL
        return plan_stages(self._multiplicity(family), level, self._one_stage)


@dataclass
class Evidence:
    """One entry for each covariate. Those with nothing to test have p = 1 and no draws."""

    pvalues: Floats
    statistic_pvalues: Floats  # (n_covariates, n_statistics)
    strengths: Floats  # to rank covariates whose p-values are equal
    contrasts: Integers
    adjusted_pvalues: Floats
    n_draws: Integers
    global_pvalue: float = 1.0
    guards: tuple[str, ...] = ()

    @classmethod
    def blank(cls, n_covariates: int, n_statistics: int) -> "Evidence":
        return cls(
            pvalues=np.ones(n_covariates),
            statistic_pvalues=np.ones((n_covariates, n_statistics)),
            strengths=np.full(n_covariates, -np.inf),
            contrasts=np.zeros(n_covariates, int),
            adjusted_pvalues=np.ones(n_covariates),
            n_draws=np.zeros(n_covariates, int),
        )

    def record(self, indices: Integers, result: Tally, n_draws: int) -> None:
        for name, values in result._asdict().items():
            getattr(self, name)[indices] = values
        self.n_draws[indices] = n_draws

    def keep_weaker(self, indices: Integers, result: Tally) -> None:
        """Keep the larger p-values and the smaller strengths of these and ``result``."""
        self.raise_to(indices, result.pvalues, result.statistic_pvalues)
        self.strengths[indices] = np.minimum(self.strengths[indices], result.strengths)

    def raise_to(self, indices: Integers, pvalues: Floats, statistic_pvalues: Floats) -> None:
        self.pvalues[indices] = np.maximum(self.pvalues[indices], pvalues)
        recorded = self.statistic_pvalues[indices]
        self.statistic_pvalues[indices] = np.maximum(recorded, statistic_pvalues)

    @property
    def log_evidence(self) -> Floats:
        """-log10 p, extrapolated on the common scale where no draw was as extreme."""
        at_floor = (self.n_draws > 0) & (self.pvalues * (self.n_draws + 1) < 1.5)
        beyond = np.where(at_floor, self.strengths, -np.inf)
        return np.logaddexp(np.log(1 / self.pvalues), beyond) / np.log(10)


@dataclass(frozen=True)
class Engine:
    columns: Readable
    residuals: Residuals
    survey: Survey
    settings: Settings
    workers: Workers
    cache: Cache  # of each pass, so that a stricter level adds only its further draws

    def run(self) -> Evidence:
        settings = self.settings
        evidence = Evidence.blank(len(self.survey.scores), len(settings.statistics))
        family = np.flatnonzero(self.survey.in_family)
        if not len(family):
            return evidence
        if settings.null == "asymptotic":
            self._apply_limit_law(family, evidence)
        else:
            self._resample(family, evidence)
        pvalues = evidence.pvalues[family]
        if settings.correction == "westfall_young" and len(family) > 1:
            adjusted = np.maximum(evidence.adjusted_pvalues[family], pvalues)
        else:
            adjusted = corrections.adjust(pvalues, settings.correction, settings.weights(family))
        evidence.adjusted_pvalues[family] = adjusted
        if settings.null in ("order", "asymptotic") or len(family) == 1:
            evidence.global_pvalue = min(1.0, float(evidence.pvalues.min()) * len(family))
        return evidence

    def _apply_limit_law(self, family: Integers, evidence: Evidence) -> None:
        pvalues = asymptotic_pvalues(self.survey, self.settings.statistics[0], family)
        scores = self.survey.scores[family, :, 0]
        result = Tally(pvalues, pvalues[:, None], scores.max(axis=1), scores.argmax(axis=1))
        evidence.record(family, result, 0)

    def _resample(self, family: Integers, evidence: Evidence) -> None:
        settings = self.settings
        stages = self.settings.stages(family)
        draws, guards = self._draws_and_guards()
        keys = np.random.SeedSequence(settings.seed).generate_state(len(stages), np.uint64)
        jobs = [
            Pass(draws, settings.statistics, stage.n_draws, int(key), "observed", is_late=True)
            for stage, key in zip(stages, keys, strict=True)
        ]
        jobs[0] = replace(jobs[0], members="joint", is_late=False)
        jobs[-1].require_memory(self.workers.n_local)
        active = family
        used = [guard.name for guard in guards]
        for job, stage in zip(jobs, stages, strict=True):
            result, joint_pvalue = self._score(job, active)
            evidence.record(active, result, job.n_draws)
            if job is jobs[0] and len(family) > 1:
                self._test_jointly(job, family, joint_pvalue, guards, evidence)
            least = least_pvalues(self.survey.support[active, result.contrasts], settings.null)
            if np.any(least > result.pvalues):
                used.append("floor")
            evidence.raise_to(active, least, least[:, None])
            continues = (evidence.pvalues[active] <= stage.threshold) & (job is not jobs[-1])
            self._guard(job, active[~continues], guards, evidence)
            active = active[continues]
            if not len(active):
                break
        evidence.guards = tuple(dict.fromkeys(used))
        evidence.global_pvalue = max(evidence.global_pvalue, float(evidence.pvalues.min()))

    def _draws_and_guards(self) -> tuple[NullDraws | GroupedSigns, list[Guard]]:
        if self.survey.is_grouped:
            n_contrasts = len(self.residuals.design.contrasts)
            return GroupedSigns(n_contrasts), grouped_guards(self.survey.binned, n_contrasts)
        for_baselines = any(each.is_baseline for each in self.settings.statistics)
        shared = self.residuals, self.settings.null, for_baselines
        return plain_draws(*shared), choose_guards(*shared, self.survey.n_uncommon)

    def _guard(self, job: Pass, indices: Integers, guards: list[Guard], evidence: Evidence) -> None:
        """The guards share the job's key: independent noise would only raise the largest p."""
        for guard in guards:
            small = evidence.pvalues[indices] <= GUARDED_UP_TO
            if len(at_risk := indices[small & guard.covariates[indices]]):
                guarded = replace(job, draws=guard.draws, members="observed")
                evidence.keep_weaker(at_risk, self._score(guarded, at_risk)[0])

    def _test_jointly(
        self, job: Pass, family: Integers, pvalue: float, guards: list[Guard], evidence: Evidence
    ) -> None:
        """The global p-value and Westfall-Young, for which a guard must see every covariate."""
        strengths = evidence.strengths[family]
        steps_down = self.settings.correction == "westfall_young"
        # Without the step-down, only the strongest has an adjusted p-value, which is the global
        # one.
        adjusted = np.where(strengths == strengths.max(), pvalue, 1)
        adjusted = self._step_down(job, family, strengths) if steps_down else adjusted
        for guard in guards:
            # A sum depends on every covariate.
            in_sum = self.settings.global_statistic != "max" and pvalue <= GUARDED_UP_TO
            if guard.covariates[family[(adjusted <= GUARDED_UP_TO) | in_sum]].any():
                guarded = replace(job, draws=guard.draws)
                result, guarded_pvalue = self._score(guarded, family)
                pvalue = max(pvalue, guarded_pvalue)
                more = self._step_down(guarded, family, result.strengths) if steps_down else pvalue
                adjusted = np.maximum(adjusted, more)
        evidence.global_pvalue = pvalue
        evidence.adjusted_pvalues[family] = adjusted

    def _step_down(self, job: Pass, family: Integers, strengths: Floats) -> Floats:
        """Make the same draws again, weakest covariate first, rather than keep them all."""
        order = np.argsort(strengths, kind="stable")
        job = replace(job, members="all")
        batches = (members for _, members in self._pass(job, family[order]))
        adjusted = self.cache.within(job, family[order]).get(lambda: corrections.step_down(batches))
        return adjusted[np.argsort(order)]

    def _score(self, job: Pass, indices: Integers) -> tuple[Tally, float]:
        """Each covariate's tally; and, if the job is joint, the global p-value."""
        tally, maxima, sums = self.cache.within(job, indices).get(lambda: self._tally(job, indices))
        return tally, corrections.global_pvalue(maxima, sums, self.settings.global_statistic)

    def _tally(self, job: Pass, indices: Integers) -> tuple[Tally, Floats, Floats]:
        results = []
        maxima = np.zeros(1)
        sums = np.zeros(1)
        for result, members in self._pass(job, indices):
            results.append(result)
            maxima = np.maximum(maxima, members[0])
            sums = sums + members[1]
        joined = Tally(*(np.concatenate(field) for field in zip(*results, strict=True)))
        return joined, maxima, sums

    def _pass(self, job: Pass, indices: Integers) -> Iterator[tuple[Tally, Floats]]:
        arguments = job, self.columns, indices, self.survey, self.workers
        if not self.settings.verbose:
            yield from run_pass(*arguments, lambda done: None)
            return
        from tqdm.auto import tqdm

        title = f"{job.n_draws:,} draws for {len(indices):,} covariates"
        with tqdm(total=len(indices), desc=title, bar_format=BAR) as bar:
            yield from run_pass(*arguments, lambda done: bar.update(min(done, bar.total - bar.n)))
