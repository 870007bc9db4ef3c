"""The one engine behind every test: from surveyed covariates to corrected p-values."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from skcumtest._arrays import Floats, Integers
from skcumtest._resampling import corrections
from skcumtest._resampling.draws import NullDraws
from skcumtest._resampling.passes import Pass, run_pass
from skcumtest._resampling.pvalues import Tally
from skcumtest._resampling.stages import Stage, plan_stages
from skcumtest._resampling.survey import Columns, Survey, asymptotic_pvalues
from skcumtest._resampling.workers import Workers
from skcumtest._residuals import Residuals
from skcumtest._statistics.catalogue import Statistic


@dataclass(frozen=True)
class Settings:
    statistics: tuple[Statistic, ...]
    null: str
    correction: str
    n_draws: int | None  # None: in stages, far enough for a strong signal to pass at `level`
    level: float
    seed: int
    verbose: bool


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


@dataclass(frozen=True)
class Engine:
    columns: Columns
    residuals: Residuals
    survey: Survey
    settings: Settings
    workers: Workers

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
        if settings.correction != "westfall_young":
            adjusted = corrections.adjust(evidence.pvalues[family], settings.correction)
            evidence.adjusted_pvalues[family] = adjusted
        if settings.null in ("order", "asymptotic") or len(family) == 1:
            evidence.global_pvalue = min(1.0, float(evidence.pvalues.min()) * len(family))
        return evidence

    def _apply_limit_law(self, family: Integers, evidence: Evidence) -> None:
        pvalues = asymptotic_pvalues(self.survey, self.settings.statistics[0], family)
        scores = self.survey.scores[family, :, 0]
        result = Tally(pvalues, pvalues[:, None], scores.max(axis=1), scores.argmax(axis=1))
        evidence.record(family, result, 0)

    def _stages(self, n_covariates: int) -> list[Stage]:
        settings = self.settings
        if settings.n_draws is not None:
            return [Stage(settings.n_draws, 0)]
        return plan_stages(
            multiplicity=corrections.multiplicity(settings.correction, n_covariates),
            level=settings.level,
            one_stage=settings.correction == "westfall_young",
        )

    def _resample(self, family: Integers, evidence: Evidence) -> None:
        settings, stages = self.settings, self._stages(len(family))
        for_baselines = any(each.is_baseline for each in settings.statistics)
        draws = NullDraws(self.residuals, settings.null, for_baselines)
        keys = np.random.SeedSequence(settings.seed).generate_state(len(stages), np.uint64)
        jobs = [
            Pass(
                draws, settings.statistics, stage.n_draws, int(key), "observed" if k else "maximum"
            )
            for k, (stage, key) in enumerate(zip(stages, keys, strict=True))
        ]
        jobs[-1].require_memory(self.workers.count)

        active = family
        for job, stage in zip(jobs, stages, strict=True):
            done, maxima = 0, np.float32(0)
            for result, members in self._pass(job, active):
                evidence.record(active[done : done + len(result.pvalues)], result, job.n_draws)
                done += len(result.pvalues)
                maxima = np.maximum(maxima, members[0])
            if job.members == "maximum":
                evidence.global_pvalue = float(corrections.share_as_extreme(np.asarray(maxima)))
            active = active[evidence.pvalues[active] <= stage.threshold]
            if not len(active):
                break
        if settings.correction == "westfall_young":
            self._step_down(replace(jobs[0], members="all"), family, evidence)

    def _step_down(self, job: Pass, family: Integers, evidence: Evidence) -> None:
        """Make the same draws again, weakest covariate first, rather than keep them all."""
        order = family[np.argsort(evidence.strengths[family], kind="stable")]
        adjusted = corrections.step_down(members for _, members in self._pass(job, order))
        evidence.adjusted_pvalues[order] = np.maximum(adjusted, evidence.pvalues[order])

    def _pass(self, job: Pass, indices: Integers) -> Iterator[tuple[Tally, Floats]]:
        arguments = job, self.columns, indices, self.survey.testable, self.workers
        if not self.settings.verbose:
            yield from run_pass(*arguments, lambda done: None)
            return
        from tqdm.auto import tqdm

        title = f"{job.n_draws:,} draws for {len(indices):,} covariates"
        layout = "{l_bar}{bar}| {elapsed}<{remaining}"
        with tqdm(total=len(indices), desc=title, bar_format=layout) as bar:
            yield from run_pass(*arguments, lambda done: bar.update(min(done, bar.total - bar.n)))
