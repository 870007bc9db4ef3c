"""The one engine behind every test: from surveyed covariates to corrected p-values."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from skcumtest._arrays import Floats, Integers
from skcumtest._cache import Cache
from skcumtest._resampling import corrections
from skcumtest._resampling.draws import NullDraws, plain_draws
from skcumtest._resampling.evidence import Evidence
from skcumtest._resampling.grouped_signs import GroupedSigns
from skcumtest._resampling.guards import Guard, choose_guards, grouped_guards, least_pvalues
from skcumtest._resampling.passes import Members, Pass, run_pass
from skcumtest._resampling.pvalues import Tally
from skcumtest._resampling.settings import Settings
from skcumtest._resampling.stages import global_draws, refined_global, work_of
from skcumtest._resampling.survey import Readable, Survey, asymptotic_pvalues
from skcumtest._resampling.workers import BAR, Workers
from skcumtest._residuals import Residuals

# A guard can only raise a p-value, so it is not run for p-values above this.
GUARDED_UP_TO = 0.2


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
        stages = settings.stages(family)
        draws, guards = self._draws_and_guards()
        sequence = np.random.SeedSequence(settings.seed)
        *keys, deciding_key, global_key = sequence.generate_state(len(stages) + 2, np.uint64)
        jobs = [
            Pass(draws, settings.statistics, stage.n_draws, int(key), "observed", is_late=True)
            for stage, key in zip(stages, keys, strict=True)
        ]
        members: Members = "all" if settings.global_statistic == "harmonic" else "joint"
        jobs[0] = replace(jobs[0], members=members, is_late=False)
        jobs[-1].require_memory(self.workers.n_local)
        evidence.guards = tuple(dict.fromkeys(guard.name for guard in guards))
        active = family
        work = 0
        for job, stage in zip(jobs, stages, strict=True):
            if job is jobs[0] and len(family) > 1:
                result = self._first_stage(job, int(global_key), family, guards, evidence)
            else:
                result = self._score(job, active)[0]
            self._record(job, active, result, evidence)
            work += work_of(job.n_draws, len(active))
            continues, n_more = evidence.pvalues[active] <= stage.threshold, 0
            if job is jobs[-1]:
                continues, n_more = settings.deciding_stage(evidence, family, active, work)
            self._guard(job, active[~continues], guards, evidence)
            active = active[continues]
            if not len(active):
                break
        if n_more:
            job = replace(job, n_draws=n_more, key=int(deciding_key))
            self._record(job, active, self._score(job, active)[0], evidence)
            self._guard(job, active, guards, evidence)
        evidence.global_pvalue = max(evidence.global_pvalue, float(evidence.pvalues.min()))

    def _record(self, job: Pass, indices: Integers, result: Tally, evidence: Evidence) -> None:
        """The plain draws' p-values, raised to the floor."""
        evidence.record(indices, result, job.n_draws)
        least = least_pvalues(self.survey.support[indices, result.contrasts], self.settings.null)
        if np.any(least > result.pvalues) and "floor" not in evidence.guards:
            evidence.guards += ("floor",)
        evidence.raise_to(indices, least, least[:, None])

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
        self, job: Pass, family: Integers, guards: list[Guard]
    ) -> tuple[Tally, float, Floats]:
        """The plain tally, the global p-value, and any p-values adjusted by Westfall and Young.

        For the last two, a guard must see every covariate.
        """
        plain, pvalue = self._score(job, family)
        strengths = plain.strengths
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
        return plain, pvalue, adjusted

    def _first_stage(
        self, job: Pass, key: int, family: Integers, guards: list[Guard], evidence: Evidence
    ) -> Tally:
        """It also gives the global p-value. ``key`` is for a second pass, if that is in doubt."""
        settings = self.settings
        result, pvalue, evidence.adjusted_pvalues[family] = self._test_jointly(job, family, guards)
        n_draws = global_draws(pvalue, len(family))
        if n_draws and settings.is_staged and settings.null != "order":
            # With its anchor at the same rank, the common scale would be no more precise.
            anchor = job.anchor * (n_draws + 1) // (job.n_draws + 1)
            again = replace(job, n_draws=n_draws, key=key, anchor=anchor)
            pvalue = refined_global(pvalue, self._test_jointly(again, family, guards)[1])
        evidence.global_pvalue = pvalue
        return result

    def _step_down(self, job: Pass, family: Integers, strengths: Floats) -> Floats:
        """Make the same draws again, weakest covariate first, rather than keep them all."""
        order = np.argsort(strengths, kind="stable")
        job = replace(job, members="all")
        batches = (members for _, members in self._pass(job, family[order]))
        adjusted = self.cache.within(job, family[order]).get(lambda: corrections.step_down(batches))
        return adjusted[np.argsort(order)]

    def _score(self, job: Pass, indices: Integers) -> tuple[Tally, float]:
        """Each covariate's tally; and, if the job is joint, the global p-value."""
        weights = self.settings.weights(indices) if job.members == "all" else None
        cache = self.cache.within(job, indices, weights)
        tally, maxima, sums = cache.get(lambda: self._tally(job, indices, weights))
        return tally, corrections.global_pvalue(maxima, sums, self.settings.global_statistic)

    def _tally(
        self, job: Pass, indices: Integers, weights: Floats | None
    ) -> tuple[Tally, Floats, Floats]:
        """With ``weights``, the sums are the `harmonic_evidence`."""
        results = []
        maxima = np.zeros(1)
        sums = np.full(1, 0.0 if weights is None else -np.inf)
        for result, members in self._pass(job, indices):
            results.append(result)
            if weights is None:
                maxima = np.maximum(maxima, members[0])
                sums = sums + members[1]
            else:
                own, weights = np.split(weights, [len(members)])
                sums = np.logaddexp(sums, corrections.harmonic_evidence(members, own))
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
