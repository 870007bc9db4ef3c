"""The answer in a few lines, which a print, the terminal and the report's headline all share."""

from collections.abc import Iterator
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from skcumtest._analysis.description import Description
from skcumtest._analysis.findings import Finding
from skcumtest._effects.words import Measure
from skcumtest._report import pvalues
from skcumtest._report.context import Context
from skcumtest._subgroups.groups import OTHERS

if TYPE_CHECKING:
    from skcumtest._analysis.estimator import TrialAnalysis

_MOST_NAMED = 5
_MOST_SIZED = 2


class Strong(str):
    """Words that a page shows in bold."""

    is_strong = True


Line = list[str]


class Answer:
    def __init__(self, analysis: "TrialAnalysis", context: Context) -> None:
        self._analysis = analysis
        self._context = context
        self._forest = analysis.effects_._forest
        self._alpha = analysis._settings["alpha"]
        self.about = Description(**analysis._description)
        assert self._forest.measure is not None
        self.measure = self.measure_of(self._forest.measure)

    def measure_of(self, fields: dict[str, Any]) -> Measure:
        measure = Measure(**fields)
        measure = measure._replace(greater_is_better=self._analysis._settings["greater_is_better"])
        if self._context.exposure_unit is None or measure.is_ratio:
            return measure
        return measure._replace(words=f"{measure.words}, per {self._context.exposure_unit}")

    def label(self, name: str) -> str:
        return self._analysis._labels.get(name, name)

    def listed(self, names: list[str], most: int = _MOST_NAMED) -> str:
        words = [*map(self.label, names[:most])]
        if len(names) > most:
            words.append(f"{len(names) - most:,} more")
        return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))

    @property
    def adjustment(self) -> str:
        """What the effects are adjusted for, in words that follow "were"."""
        if not self.about.adjusters:
            return "not adjusted for covariates"
        if self.about.adjusts_by_prediction:
            return "adjusted for a cross-fitted prediction from all the covariates"
        return f"adjusted for {self.listed(self.about.adjusters, 20)}"

    @property
    def search(self) -> str:
        """How the forward search was made, and how it ended; empty if there was none."""
        if (search := self._analysis._search) is None:
            return ""
        how = "adjusted for all covariates" if search["is_adjusted"] else "unadjusted"
        if self.about.strata:
            how += ", with the strata as candidates"
        n_steps = len(self._analysis.drivers_)
        if search["obstacle"]:
            ending = f"it cannot go on, as {search['obstacle']}; there may be more"
        elif not n_steps:
            ending = "nothing is significant"
        elif n_steps == self._analysis._settings["max_drivers"]:
            ending = f"it stops at {n_steps}, and there may be more"
        else:
            ending = "given these, no other covariate is significant"
        return f"Forward search ({how}): {ending}."

    def paragraphs(self) -> Iterator[list[Line]]:
        analysis = self._analysis
        about = self.about
        yield [*self._overall()]
        if analysis._settings["subgroups"] is not None:
            yield [self._plan(), *self._rules()]
        yield [self._evidence()] if analysis._found else [*self._no_evidence()]
        sized = [name for name in analysis._leading if analysis._sizes[name].where]
        for name in sized[:_MOST_SIZED]:
            yield [self.size(analysis._sizes[name])]
        if about.strata and analysis._search is None:
            strata = self.listed(about.strata)
            how = "name them in --covariates" if self._context.is_command else "add them to X"
            yield [[f"The strata ({strata}) were not tested. To test them, {how}."]]
        if analysis.pairs_ is not None:
            count = pvalues.count_significant(analysis.pairs_, self._alpha)
            yield [["Pairs that change the effect beyond their two members: ", Strong(count), "."]]
        if about.given:
            contrast = self.measure.contrast_noun
            words = (
                f"Every test of a covariate, and every {contrast} between two groups' effects, is "
                f"among {about.people} alike in {self.listed(about.given)}. The groups' own "
                "effects are not, so the two need not agree."
            )
            yield [[words]]

    def _overall(self) -> Iterator[Line]:
        forest = self._forest
        words = f"The overall effect, as the {self.measure.words}"
        event = self._context.event or self._analysis.effects_.event_
        if event and not self.about.is_survival:
            words += f" (counting {event} as the event)"
        if self.about.adjusters:
            words += ", adjusted for baseline covariates"
        yield [f"{words}, with its 95% interval:"]
        for c, comparison in enumerate(forest.comparisons):
            line = [f"{comparison}: ", Strong(self.measure.effect(forest.effects[0, c]))]
            if means := self.measure.means(*forest.means[0, c]):
                line.append(f"; {self.measure.mean_noun} {means}")
            if forest.numbers_needed is not None:
                needed = self.measure.needed(forest.numbers_needed[0, c], forest.effects[0, c])
                line.append(needed and f"; {needed}")
            yield line
        if (greater_is_better := self.measure.greater_is_better) is not None:
            if self.about.is_survival:
                better = f"A {'longer' if greater_is_better else 'shorter'} time to the event"
            else:
                what = "chance of that event" if event else "outcome"
                better = f"A {'higher' if greater_is_better else 'lower'} {what}"
            yield [f"{better} is taken to be better."]

    def _plan(self) -> Line:
        forest = self._forest
        passes = (forest.adjusted_pvalues <= self._alpha).any(axis=1)
        names = [name for name, passed in zip(forest.covariates, passes, strict=True) if passed]
        level = f"at level {self._alpha:g}, adjusted for the whole plan"
        if np.isnan(forest.pvalues).all():
            return ["The planned subgroups have too few patients or events to be compared."]
        if not names:
            return [f"No planned subgroups differ significantly in their effects ({level})."]
        listed = self.listed(list(dict.fromkeys(names)))
        start = "The effect differs between the planned subgroups of "
        return [start, Strong(listed), f" ({level})."]

    def _rules(self) -> Iterator[Line]:
        """The p-value of an earlier trial's rule does not say which way the difference goes."""
        forest = self._forest
        for k, (before, rule) in enumerate(pairwise(forest.subgroups)):
            if before != OTHERS or forest.covariates[k] != forest.covariates[k + 1]:
                continue
            for c, comparison in enumerate(forest.comparisons):
                outside, inside = map(self.measure.effect, forest.effects[k : k + 2, c])
                yield [
                    f"{comparison} is ",
                    Strong(inside),
                    f" where {rule}, and {outside} in {OTHERS}.",
                ]

    def _evidence(self) -> Line:
        """It leads with the drivers, and cites only a p-value that is evidence."""
        analysis = self._analysis
        test = analysis.test_
        if test.global_pvalue_ <= self._alpha:
            pvalue = f"global p {pvalues.with_sign(pvalues.global_pvalue(test))}"
        else:
            rows = pvalues.ranked_rows(test, self._alpha, len(test._ranking))
            best = next(row for row in rows if row["significant"])
            kind = "uncorrected" if test.correction == "none" else "adjusted"
            pvalue = f"smallest {kind} p {pvalues.with_sign(best['adjusted_pvalue'])}"
        names = self.listed(analysis.drivers_ or analysis._found)
        line = [Strong(f"There is evidence that the effect changes with {names}"), f" ({pvalue})."]
        count = f"{len(analysis._found):,} of {test._n_tested:,}"
        if analysis.drivers_ and {*analysis.drivers_} != {*analysis._found}:
            verb = "are" if len(analysis._found) > 1 else "is"
            alone = f"one at a time, {count} covariates {verb} significant"
            return [*line, f" That comes from the search for drivers; {alone}."]
        return [*line, f" Significant covariates: {count}."]

    def _no_evidence(self) -> Iterator[Line]:
        analysis = self._analysis
        test = analysis.test_
        pvalue = pvalues.with_sign(pvalues.global_pvalue(test))
        line = [
            Strong("No covariate is significant"),
            f" among the {test._n_tested:,} tested, at level {self._alpha:g} (global p {pvalue}).",
        ]
        if analysis._search and analysis.drivers_:
            pvalue = pvalues.driver_rows(analysis._search["steps"])[0]["adjusted_pvalue"]
            line += [
                " A separate search, which includes the strata, finds that ",
                Strong(f"the effect changes with {self.listed(analysis.drivers_)}"),
                f" (adjusted p {pvalues.with_sign(pvalue)}).",
            ]
        elif test.global_pvalue_ <= self._alpha:
            line.append(
                " Taken together they do give evidence that the effect varies, but the correction "
                "singles none out."
            )
        else:
            line.append(" This does not prove that the effect is uniform.")
        yield line
        if analysis._ruled_out:
            yield [
                f"Split the {self.about.people} by one of these covariates into two groups, each "
                "at least a quarter of the trial:"
            ]
        for comparison, limit in analysis._ruled_out.items():
            yield [f"{comparison}: " * (len(analysis._ruled_out) > 1), *self._limit(limit)]

    def _limit(self, limit: float) -> Line:
        if np.isnan(limit):
            return ["no covariate gives such a split, so the trial rules nothing out."]
        if np.isinf(limit) or (self.measure.in_points and limit * self.measure.factor >= 100):
            few = f"too few {self.about.people} or events"
            return [f"the trial has {few} to rule out any difference between them."]
        if self.measure.is_ratio:
            size = f"a factor of {pvalues.rounded_up(limit, 3)}"
        else:
            size = pvalues.rounded_up(limit * self.measure.factor)
            size += " points" if self.measure.in_points else ""
        words = "with 95% confidence, the trial rules out effects that differ by more than "
        return [words, Strong(size), "."]

    def size(self, finding: Finding) -> Line:
        assert finding.effects is not None
        there, elsewhere, difference = map(self.measure.effect, finding.effects)
        n_there, n_elsewhere = finding.sizes
        people = self.about.people
        start = f"For {finding.comparison}, the" if finding.arms else "The"
        where = Strong(finding.where_in_words)
        if not finding.is_estimable:
            lack = "no events, or only events" if self.measure.is_ratio else f"too few {people}"
            if self._analysis.test_.horizon is not None:
                lack += ", or none who was followed to the horizon"
            return [
                f"{start} effect differs most between the {n_there:,} {people} with ",
                where,
                f", where it is {there}, and the other {n_elsewhere:,}, where it is {elsewhere}. "
                f"On one side an arm has {lack}.",
            ]
        needed = [each and f", {each}," for each in self.needed_on_sides(finding)]
        has_gaps = not finding.arms and n_there + n_elsewhere < self.about.n_rows
        line = [
            f"{start} effect is ",
            Strong(there),
            f"{needed[0]} in the {n_there:,} {people} with ",
            where,
            ", and ",
            Strong(elsewhere),
            f"{needed[1]} in the other {n_elsewhere:,}",
            " who have a value" * has_gaps,
            f": a {self.measure.contrast_noun} of {difference}.",
        ]
        if not finding.is_clear:
            line.append(
                " The trial cannot pin down where or how large the change is: these intervals "
                "allow for every split of every covariate, which asks more than the test does."
            )
        if finding.crossover_pvalue <= self._alpha:
            bound = pvalues.rounded_up(max(finding.crossover_pvalue, 0.0001))
            line.append(f" There is evidence that the effect changes direction (p <= {bound}).")
        return line

    def needed_on_sides(self, finding: Finding, is_short: bool = False) -> list[str]:
        if finding.numbers_needed is None or finding.effects is None:
            return ["", ""]
        sides = zip(finding.numbers_needed, finding.effects[:2], strict=True)
        return [self.measure.needed(numbers, effect, is_short) for numbers, effect in sides]

    def lines(self) -> list[str]:
        return ["".join(line) for paragraph in self.paragraphs() for line in paragraph]


def as_text(analysis: "TrialAnalysis") -> str:
    return "\n".join(Answer(analysis, Context.of(analysis)).lines())
