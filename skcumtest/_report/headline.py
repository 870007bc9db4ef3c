"""The answer in a few lines, which a print, the terminal and the report's headline all share."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from skcumtest._analysis.result import AnalysisResult
from skcumtest._effects import normal_point
from skcumtest._effects.words import pvalue_in_words, times_in_words
from skcumtest._report import observational, pvalues, sizes, visits
from skcumtest._report.answer import MOST_NAMED, Answer, Context
from skcumtest._report.document import Line, Strong
from skcumtest._subgroups.forest import ForestTable
from skcumtest._subgroups.groups import MISSING, OTHERS
from skcumtest._trial.treatment import arm_in_words

_MOST_SIZED = 2
_KEPT = "none", "this one", "these two", "these three"


def standing_cautions(answer: Answer) -> list[str]:
    """Those that hold whatever the data. They are no warnings, and go before any."""
    return [observational.CAUTION] * answer.is_observational


def paragraphs(answer: Answer) -> Iterator[list[Line]]:
    result = answer.result
    about = answer.about
    analysed = observational.headline(answer) if answer.is_observational else [[_analysed(answer)]]
    yield [*_overall(answer), *analysed]
    if answer.is_completed:
        yield [*visits.headline(answer)]
    if result.margin:
        yield [*_non_inferiority(answer)]
    if result.is_planned:
        yield [_plan(answer), *_rules(answer)]
    yield [_evidence(answer)] if result.significant else [*_no_evidence(answer)]
    findings = [result.findings[name] for name in result.leading]
    if sized := [each for each in findings if each.where][:_MOST_SIZED]:
        yield from ([sizes.in_words(answer, finding)] for finding in sized)
        yield [[sizes.AFTER_SELECTION]]
    if unusual := _among_missing(answer):
        yield [unusual]
    if about.strata and result.selection is None:
        strata = answer.listed(about.strata)
        how = "name them in --covariates" if answer.context.is_command else "add them to X"
        yield [[f"The strata ({strata}) were not tested. To test them, {how}."]]
    if result.pairs is not None:
        count = pvalues.count_significant(result.pairs, answer.alpha)
        yield [["Pairs with a significant three-way interaction: ", Strong(count), "."]]
    if about.given:
        contrast = answer.measure.contrast_noun
        words = (
            f"Every test of a covariate, and every {contrast} between two groups' effects, is "
            f"conditional on {answer.listed(about.given)}. The groups' own effects are not, "
            "so the two need not agree."
        )
        yield [[words]]


def _overall(answer: Answer) -> Iterator[Line]:
    forest = answer.forest
    words = f"The overall effect, as the {answer.measure.words}"
    event = answer.context.event or answer.result.estimand.event
    if event and not answer.about.is_survival:
        words += f" (counting {event} as the event)"
    if answer.model:
        words += f", conditional ({answer.model})"
    elif answer.about.adjusters:
        words += ", marginal and" if answer.measure.is_ratio else ","
        adjusters = "the measured confounders" if answer.is_observational else "baseline covariates"
        words += f" adjusted for {adjusters}"
        if answer.about.fell_back:
            words += " only as far as that cost no precision"
    yield [f"{words}, with its {answer.level} confidence interval:"]
    for c, comparison in enumerate(forest.comparisons):
        line = [f"{comparison}: ", Strong(answer.measure.effect(forest.effects[0, c]))]
        if pvalue := pvalue_in_words(forest.or_blank(forest.effect_pvalues)[0, c]):
            line.append(f", p {pvalue}")
        if means := answer.measure.means(forest.means[:1, c])[0]:
            line.append(f"; {answer.means_of(answer.measure)} {' v '.join(means)}")
        if forest.medians is not None and not np.isnan(forest.medians[0, c, :, 0]).all():
            medians = " v ".join(times_in_words(forest.medians[0, c, :, 0]))
            which = " (higher doses v the lowest)" * answer.about.is_dose
            line.append(f"; median time{which} {medians.replace('NR', 'not reached')}")
        if forest.numbers_needed is not None:
            needed = answer.measure.needed(forest.numbers_needed[0, c], forest.effects[0, c])
            line.append(needed and f"; {needed}")
        yield line
    if (greater_is_better := answer.measure.greater_is_better) is not None:
        if answer.about.is_survival:
            time, risk = ("longer", "lower") if greater_is_better else ("shorter", "higher")
            better = f"A {time} time to the event, and so a {risk} risk of it,"
        else:
            what = "probability of that event" if event else "outcome"
            better = f"A {'higher' if greater_is_better else 'lower'} {what}"
        yield [f"{better} is taken to be better."]


def _non_inferiority(answer: Answer) -> Iterator[Line]:
    assert answer.result.margin is not None
    margin, by_comparison = answer.result.margin
    worse = "above" if margin > answer.measure.is_ratio else "below"
    for comparison, pvalue in zip(answer.forest.comparisons, by_comparison, strict=True):
        start = f"For {comparison}, " if len(by_comparison) > 1 else ""
        is_shown = pvalue < (1 - answer.result.confidence_level) / 2
        verdict = f"non-inferiority is {'shown' if is_shown else 'not shown'}"
        if np.isnan(pvalue):
            reason = "there is no interval"
        else:
            reason = (
                f"the {answer.level} interval {'excludes' if is_shown else 'includes'} effects "
                f"{worse} it (one-sided p {pvalue_in_words(pvalue)})"
            )
        yield [
            start,
            Strong(verdict if start else verdict.capitalize()),
            f" at the margin of {answer.measure.value(margin)}: {reason}.",
        ]


def _analysed(answer: Answer) -> str:
    about = answer.about
    if not (flow := answer.flow):
        counts = [f"{size:,} in {arm_in_words(arm)}" for arm, size in about.arms.items()]
        return f"{about.people.capitalize()} analysed: {', '.join(counts) or about.n_rows}."
    counts = [
        f"{analysed:,} of {randomised:,} in {arm}"
        + f" ({randomised - analysed:,} excluded)" * (analysed < randomised)
        for arm, (randomised, analysed) in flow.items()
    ]
    return f"Analysed, of the randomised {about.people} in the data: {', '.join(counts)}."


def _plan(answer: Answer) -> Line:
    forest = answer.forest
    by_name = dict(zip(forest.covariates[1:], forest.adjusted_pvalues[1:], strict=True))
    names = [name for name, own in by_name.items() if np.any(own <= answer.alpha)]
    untested = [name for name, own in by_name.items() if np.isnan(own).all()]
    level = f"at level {answer.alpha:g}, adjusted for the whole plan"
    line: Line = []
    if names:
        start = "The effect differs between the planned subgroups of "
        line = [start, Strong(answer.listed(names)), f" ({level})."]
    elif len(untested) < len(by_name):
        line = [f"No planned subgroups differ significantly in their effects ({level})."]
    few = f"there are too few subgroups, {answer.about.people} or events"
    for is_given, reason in (True, "the tests are conditional on it"), (False, few):
        if own := [name for name in untested if (name in answer.about.given) == is_given]:
            words = f"The plan has no test of interaction for {answer.listed(own)}: {reason}."
            line.append(" " * bool(line) + words)
    return line


def _rules(answer: Answer) -> Iterator[Line]:
    """The p-value of an earlier trial's rule does not say which way the difference goes."""
    forest = answer.forest
    for k, (before, rule) in enumerate(pairwise(forest.subgroups)):
        if before != OTHERS or forest.covariates[k] != forest.covariates[k + 1]:
            continue
        for c, comparison in enumerate(forest.comparisons):
            outside, inside = map(answer.measure.effect, forest.effects[k : k + 2, c])
            yield [
                f"{comparison} is ",
                Strong(inside),
                f" where {rule}, and {outside} in {OTHERS}.",
            ]


def _evidence(answer: Answer) -> Line:
    """It leads with the drivers, and cites only a p-value that is significant."""
    result = answer.result
    test = result.test
    if test.global_pvalue <= answer.alpha:
        pvalue = f"global p {pvalues.with_sign(pvalues.global_pvalue(test))}"
    else:
        rows = pvalues.ranked_rows(test, answer.alpha, len(test.ranking))
        best = rows[np.nanargmin(test.adjusted_pvalues[test.ranking])]
        kind = "uncorrected" if test.method.correction == "none" else "adjusted"
        pvalue = f"smallest {kind} p {pvalues.with_sign(best['adjusted_pvalue'])}"
    names = answer.listed(result.drivers or result.significant)
    line = [Strong(f"There is evidence that the effect changes with {names}"), f" ({pvalue})."]
    count = pvalues.count_significant(test, answer.alpha)
    if result.selection and {*result.drivers} != {*result.significant}:
        n_kept = len(result.drivers)
        kept = _KEPT[n_kept] if n_kept < len(_KEPT) else f"these {n_kept}"
        candidates = ", with the strata as candidates," * bool(answer.about.strata)
        verb = "are" if len(result.significant) > 1 else "is"
        alone = f"{count} covariates {verb} significant marginally"
        return [*line, f" Forward selection{candidates} kept {kept}; {alone}."]
    return [*line, f" Significant covariates: {count}."]


def _no_evidence(answer: Answer) -> Iterator[Line]:
    result = answer.result
    test = result.test
    pvalue = pvalues.with_sign(pvalues.global_pvalue(test))
    line = [
        Strong("No covariate is significant"),
        f" among the {test.n_tested:,} tested, at level {answer.alpha:g} (global p {pvalue}).",
    ]
    if result.selection and result.drivers:
        steps = pvalues.driver_rows(result.selection.steps)[:MOST_NAMED]
        each = ", ".join(f"p {pvalues.with_sign(step['adjusted_pvalue'])}" for step in steps)
        line += [
            " Outside that multiplicity correction, forward selection with the strata as "
            "candidates finds that ",
            Strong(f"the effect changes with {answer.listed(result.drivers)}"),
            f" (adjusted {each}).",
        ]
    elif test.global_pvalue <= answer.alpha:
        line.append(
            " Taken together they do give evidence that the effect varies, but after the "
            "multiplicity correction none is singled out."
        )
    else:
        line.append(" This does not prove that the effect is uniform.")
    yield line
    if result.ruled_out:
        is_incomplete = np.any(test.n_patients[test.ranking] < answer.about.n_rows)
        yield [
            f"Split the {answer.about.people} by one of these covariates into two groups, each "
            f"at least a quarter of the {answer.study}"
            f"{', and leave out those with a missing value' if is_incomplete else ''}:"
        ]
    for comparison, limit in result.ruled_out.items():
        is_named = len(result.ruled_out) > 1 or answer.about.is_dose
        yield [f"{comparison}: " * is_named, *_limit(answer, limit)]


def _limit(answer: Answer, limit: float) -> Line:
    if np.isnan(limit):
        return [f"no covariate gives such a split, so the {answer.study} rules nothing out."]
    if np.isinf(limit) or (answer.measure.in_points and limit * answer.measure.factor >= 100):
        few = f"too few {answer.about.people} or events"
        return [f"the {answer.study} has {few} to rule out any difference between them."]
    if answer.measure.is_ratio:
        size = f"a factor of {pvalues.rounded_up(limit, 3)}"
    else:
        size = pvalues.rounded_up(limit * answer.measure.factor)
        size += " points" if answer.measure.in_points else ""
    words = (
        f"with {answer.level} confidence, the {answer.study} rules out effects that differ by more "
        "than "
    )
    return [words, Strong(size), "."]


def _among_missing(answer: Answer) -> Line:
    """No test sees those who lack a covariate, so say if a forest shows that they stand out.

    They do if their interval, widened by Bonferroni's method, excludes the overall effect.
    """
    result = answer.result
    shown = [(answer.forest, answer.forest.covariates)] if result.is_planned else []
    if result.exploration:
        shown.append((result.exploration.forests[0], result.exploration.overview.shown))
    rows = {
        (name, c): (forest, k)
        for forest, names in shown
        for k, name in enumerate(forest.covariates)
        if forest.subgroups[k] == MISSING and name in names
        for c in range(len(forest.comparisons))
    }
    distances = {key: _distance(answer, *row, key[1]) for key, row in rows.items()}
    least = normal_point(1 - answer.alpha / max(1, len(rows)))
    if not (found := [key for key in rows if distances[key] > least]):
        return []
    name, c = max(found, key=distances.__getitem__)
    forest, k = rows[name, c]
    of = f" for {forest.comparisons[c]}" * (len(forest.comparisons) > 1)
    return [
        f"A covariate's tests leave out the {answer.about.people} for whom it is missing. In the "
        f"{forest.sizes[k, c].sum():,} with ",
        Strong(f"{answer.label(name)} missing"),
        f", the effect{of} is ",
        Strong(answer.measure.effect(forest.effects[k, c])),
        ", which is far from the overall effect. To test that, add an indicator of the missing "
        "values as a covariate.",
    ]


def _distance(answer: Answer, forest: ForestTable, k: int, c: int) -> float:
    """From a subgroup's effect to the overall one, in the errors that its interval implies."""
    effects = forest.effects[[k, 0], c]
    with np.errstate(divide="ignore", invalid="ignore"):
        (estimate, lower, upper), (overall, *_) = (
            np.log(effects) if answer.measure.is_ratio else effects
        )
        limit = upper if overall > estimate else lower
        z = normal_point(answer.result.confidence_level)
        return float(z * (overall - estimate) / (limit - estimate))


def lines(answer: Answer) -> list[str]:
    own = ["".join(line) for paragraph in paragraphs(answer) for line in paragraph]
    return own + [f"Caution: {each}" for each in standing_cautions(answer)]


def as_text(result: AnalysisResult) -> str:
    return "\n".join(lines(Answer(result, Context.of(result))))
