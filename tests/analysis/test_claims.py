"""On random analyses, every sentence of the answer is true of the tables and of the data.

The sentences are read back from the printed text, and one that no check knows is a failure.
"""

import base64
import re
import warnings
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import skcumtest as sk
from tests.documents import tables_of, words_of

OUTCOMES = {
    "mean": {},
    "risk": {},
    "odds": {"effect_scale": "odds"},
    "risk ratio": {"effect_scale": "ratio"},
    "rate": {"effect_scale": "rate_difference"},
    "grades": {"effect_scale": "odds"},
    "hazard": {},
    "risk by a horizon": {"effect_scale": "risk", "horizon": 0.5},
    "restricted mean": {"horizon": 0.5},
}
ARMS = [["control", "drug"], ["control", "drug"], ["control", "drug", "other"], [0, 10, 20]]
DESIGNS = ["simple", "simple", "strata", "pairs", "clusters", "weights"]
NUMBER = r"-?[\d,]*\d(?:\.\d+)?(?:e[-+]\d+)?"
INTERVAL = rf"({NUMBER})(?: points)? \(({NUMBER}) to ({NUMBER})\)"


def draw_outcome(kind, signal, rng):
    """With any arguments of ``fit`` that it needs."""
    n = len(signal)
    if kind == "mean":
        return signal + rng.normal(size=n), {}
    if kind == "grades":
        grades = np.digitize(signal + rng.logistic(size=n), [-1, 0, 1])
        return pd.Series(pd.Categorical(grades, ordered=True)), {}
    if kind == "rate":
        exposure = rng.uniform(1, 2, n)
        return rng.poisson(exposure * np.exp(signal / 2)), {"exposure": exposure}
    if kind in ("risk", "odds", "risk ratio"):
        return 1 * (rng.logistic(size=n) < 1.5 * signal - rng.choice([0, 2])), {}
    times, censoring = rng.exponential(size=n) / np.exp(signal), rng.exponential(3, n)
    return sk.survival_outcome(times < censoring, np.minimum(times, censoring)), {}


class Case:
    """A random trial, its analysis, and a check for each kind of sentence."""

    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        n = 6 * rng.integers(20, 70)
        self.kind = [*OUTCOMES][seed % len(OUTCOMES)]
        self.arms = ARMS[rng.integers(len(ARMS) - (self.kind == "rate"))]
        self.design = rng.choice(DESIGNS)
        X = pd.DataFrame({"age": rng.integers(30, 90, n) * 1.0, "sex": rng.choice(["F", "M"], n)})
        X["region"] = rng.choice(["east", "north", "west"], n, p=[0.6, 0.35, 0.05])
        is_missing = rng.random(n) < rng.choice([0, 0.4])
        site = pd.Series(np.where(np.arange(n) < n / 2, "A", "B"), name="site")
        codes = np.arange(n) // (2 if self.design == "clusters" else 1) % len(self.arms)
        modifier = [0, X["age"] > 60, X["sex"] == "M", is_missing, site == "A"][rng.integers(5)]
        effect = rng.choice([-1, 1]) * (rng.choice([2, 3]) * modifier - rng.choice([0, 1]))
        signal = np.asarray((X["age"] - 60) / 30 + (codes > 0) * effect)
        self.y, design = draw_outcome(self.kind, signal, rng)
        X.loc[is_missing, "age"] = np.nan
        self.X, self.arm = X.assign(site=site), pd.Series(np.array(self.arms)[codes])
        weights = rng.uniform(1, 2, n) * (rng.random(n) > rng.choice([0.1, 0.3]) * codes.clip(0, 1))
        self.kept = weights > 0 if self.design == "weights" else np.ones(n, bool)
        design |= {
            "strata": {"strata": site},
            "pairs": {"strata": np.arange(n) // len(self.arms)},
            "clusters": {"clusters": np.arange(n) // 2},
            "weights": {"weights": weights},
        }.get(self.design, {})
        has_model = self.kind in ("mean", "risk", "odds", "risk ratio", "grades", "hazard")
        self.is_conditional = has_model and self.design != "pairs" and seed % 4 == 2
        self.analysis = sk.TrialAnalysis(
            sk.CombinedInteractionTest(n_permutations=199),
            subgroups=[None, {"age": [60], "sex": None}, ["region", "sex"]][rng.integers(3)],
            adjust_for=[None, "all", ["age"]][rng.integers(3)],
            alpha=rng.choice([0.05, 0.1]),
            given=["sex"] if rng.random() < 0.15 else None,
            max_drivers=int(rng.choice([0, 2, 2])),
            greater_is_better=[None, True, False][rng.integers(3)],
            random_state=0,
            conditional=self.is_conditional,
            **OUTCOMES[self.kind],
        )
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            self.analysis.fit(X, self.y, self.arm, **design)
        self.lines = str(self.analysis).splitlines()
        self.alpha = self.analysis.alpha
        self.ranked = self.analysis.summary().set_index("covariate")
        self.table = self.analysis.subgroup_summary()
        self.comparisons = self.table["comparison"].unique().tolist()
        self.factor = 100 if "in percentage points" in self.lines[0] else 1
        self.is_ratio = "ratio" in self.lines[0]
        self.n_tested = len(self.ranked) - (
            self.analysis.given is not None and "sex" in self.ranked.index
        )

    def assert_shown(self, texts, values, factor=None):
        """Each text is its value, rounded to the digits that it has."""
        for text, value in zip(texts, values, strict=True):
            digits, _, exponent = text.replace(",", "").partition("e")
            step = 10.0 ** (int(exponent or 0) - len(digits.partition(".")[2]))
            shown = float(text.replace(",", ""))
            assert shown == pytest.approx((factor or self.factor) * value, abs=0.5001 * step)

    def assert_interval(self, words, values):
        # For unknown limits, a table gives the whole possible range.
        largest = 0.5 if self.kind == "restricted mean" else 1
        if words.startswith("not estimable") and np.isfinite(values).all():
            assert (values[1], values[2]) == (-largest, largest)
        elif np.isfinite(values).all():
            self.assert_shown(re.match(INTERVAL, words).groups(), values)
        else:
            assert not re.match(INTERVAL, words)

    def assert_needed(self, words, effect, lower, upper):
        """The number needed to treat or harm is given just if the interval excludes no effect."""
        found = re.search(r"number needed to (treat|harm) ([\d,]+)", words)
        has_means = self.arms[0] != 0 and not self.is_conditional
        has_number = self.factor == 100 and has_means and lower * upper > 0
        assert bool(found) == has_number
        if found:
            assert int(found[2].replace(",", "")) == np.ceil(round(1 / abs(effect), 6))
            more_is_better = self.analysis.greater_is_better
            if more_is_better is not None and self.kind == "risk by a horizon":
                more_is_better = not more_is_better
            assert (found[1] == "harm") == (more_is_better == (effect < 0))

    def rows_of(self, comparison):
        return self.table[self.table["comparison"] == comparison]

    def patients_of(self, comparison):
        arms = [arm for arm in self.arms if str(arm) in comparison]
        return self.kept & self.arm.isin(arms if self.arms[0] else self.arms)

    def check_answer(self):
        checks = {
            "The overall effect, as": self.check_heading,
            "Analysed, of": self.check_flow,
            "A (higher|lower|longer|shorter) ": self.check_direction,
            "The effect differs between the planned|No planned|The plan has": self.check_plan,
            "There is evidence": self.check_evidence,
            "No covariate is": self.check_no_evidence,
            "Split the": self.check_split,
            "(.*: )?(with 95% confidence|the trial has too few|no covariate)": self.check_limit,
            "(For .*, the|The) effect (is|differs most)": self.check_size,
            "Each split was chosen": lambda _: self.assert_any(" effect (is|differs most) "),
            "A covariate's tests leave out": self.check_missing,
            "The strata": self.check_strata,
            "Every test of a covariate": self.check_given,
            "|".join(re.escape(f"{each}: ") for each in self.comparisons): self.check_overall,
        }
        for line in self.lines:
            next(check for start, check in checks.items() if re.match(start, line))(line)
        self.assert_any("^Analysed")
        if self.analysis.subgroups:
            self.assert_any("planned subgroups|The plan has")

    def assert_any(self, pattern):
        assert any(re.search(pattern, line) for line in self.lines)

    def check_heading(self, line):
        assert ("conditional (" in line) == self.is_conditional
        is_adjusted = self.analysis.adjust_for is not None
        assert ("adjusted for baseline" in line) == (is_adjusted and not self.is_conditional)

    def check_direction(self, line):
        assert (line.split()[1] in ("higher", "longer")) is self.analysis.greater_is_better

    def check_strata(self, line):
        assert "(site) were not tested" in line
        assert "site" not in [*self.ranked.index, *self.analysis.drivers_]

    def check_given(self, line):
        assert self.analysis.given == ["sex"]
        assert "conditional on sex" in line

    def check_flow(self, line):
        counts = re.findall(r"(\d+) of (\d+) in (?:arm )?(\w+)(?: \((\d+) excluded)?", line)
        assert [each[2] for each in counts] == [*map(str, self.arms)]
        for (analysed, randomised, _, excluded), arm in zip(counts, self.arms, strict=True):
            kept = self.kept[self.arm == arm]
            assert (int(analysed), int(randomised)) == (kept.sum(), len(kept))
            assert int(excluded or 0) == np.sum(~kept)

    def check_overall(self, line):
        comparison, words = line.split(": ", 1)
        row = self.rows_of(comparison).iloc[0]
        overall = row[["overall_effect", "overall_lower", "overall_upper"]].to_numpy(float)
        self.assert_interval(words, overall)
        self.assert_needed(words, *overall)
        self.assert_pvalue("".join(re.findall(rf", p ([=<] {NUMBER})", words)), row.overall_pvalue)
        if plain := re.search(rf"; (mean|risk) ({NUMBER})%? v ({NUMBER})", words):
            treated = self.patients_of(comparison) & (self.arm != "control")
            means = self.y[treated].mean(), self.y[self.kept & (self.arm == "control")].mean()
            self.assert_shown(plain.groups()[1:], means, 100 if plain[1] == "risk" else 1)

    def check_plan(self, line):
        pvalues = self.table.groupby("covariate")["adjusted_interaction_pvalue"].min()
        assert named(line, r"planned subgroups of (.*?) \(") == {
            *pvalues.index[pvalues <= self.alpha]
        }
        assert named(line, "no test of interaction for (.*?):") == {*pvalues.index[pvalues.isna()]}
        assert line.startswith("No planned") == (pvalues.min() > self.alpha)
        is_given = self.analysis.given is not None
        assert ("for sex: the tests are conditional on it" in line) == is_given

    def check_evidence(self, line):
        significant = {*self.ranked.index[self.ranked["significant"]]}
        drivers = {*self.analysis.drivers_}
        assert named(line, r"changes with (.*?) \(") == (drivers or significant)
        assert f" {len(significant)} of {self.n_tested}" in line
        assert ("Forward selection" in line) == bool(
            self.analysis.max_drivers and drivers != significant
        )
        kind, cited = re.search(rf"\((global|smallest adjusted) p [=<] ({NUMBER})", line).groups()
        smallest = self.ranked["adjusted_pvalue"].min()
        pvalue = self.analysis.test_.global_pvalue_ if kind == "global" else smallest
        assert float(cited) == pytest.approx(pvalue, rel=0.01)
        assert pvalue <= self.alpha

    def check_no_evidence(self, line):
        assert not self.ranked["significant"].any()
        assert f"among the {self.n_tested} tested, at level {self.alpha:g} " in line
        assert named(line, r"changes with (.*?) \(") == {*self.analysis.drivers_}
        overall, *steps = map(float, re.findall(rf"p [=<] ({NUMBER})", line))
        assert overall == pytest.approx(self.analysis.test_.global_pvalue_, rel=0.01)
        assert steps == pytest.approx([*self.analysis.steps_["adjusted_pvalue"]], rel=0.01)
        if not steps:
            assert ("Taken together" in line) == (self.analysis.test_.global_pvalue_ <= self.alpha)

    def check_split(self, line):
        assert ("missing value" in line) == self.X["age"][self.kept].isna().any()

    def check_limit(self, line):
        """No interval in the table, between two groups that are large enough, goes beyond it."""
        if not (found := re.search(rf"more than (?:a factor of )?({NUMBER})", line)):
            return
        comparison = line.split(": ")[0] if len(self.comparisons) > 1 else self.comparisons[0]
        rows = self.rows_of(comparison).query("covariate == 'sex'")
        if self.analysis.given is None and len(rows):
            limits = rows[["contrast_lower", "contrast_upper"]].iloc[1].to_numpy(float)
            sizes = np.exp(np.abs(np.log(limits))) if self.is_ratio else np.abs(limits)
            assert float(found[1]) >= self.factor * sizes.max() * (1 - 1e-9)

    def check_size(self, line):
        n_there, name = re.search(r"the (\d+) (?:patients|rows) with (\w+)", line).groups()
        finding = self.analysis.findings_.set_index("covariate").loc[name]
        if len(self.arms) > 2 and self.arms[0]:
            assert line.startswith(f"For {finding.comparison}, ")
        patients = self.X[self.patients_of(finding.comparison)]
        present = patients.dropna(subset=name)
        n_inside = present.eval(finding.larger_in).sum()
        assert int(n_there) == n_inside
        assert f"the other {len(present) - n_inside}" in line
        assert ("who have a value" in line) == (len(present) < len(patients))
        self.assert_any("corrected for selection bias")
        if "differs most" in line:
            return
        there, elsewhere = re.findall(rf"(?:effect is|, and) {INTERVAL}", line)
        self.assert_shown(
            [there[0], elsewhere[0]], [finding.effect_there, finding.effect_elsewhere]
        )
        no_effect = int(self.is_ratio)
        if difference := re.search(f"(?:difference|ratio) of {INTERVAL}", line):
            self.assert_shown(difference.groups(), finding[["difference", "lower", "upper"]])
            includes = finding.lower <= no_effect <= finding.upper
            assert (f"That interval includes {no_effect}" in line) == includes
        if "changes direction (" in line:
            assert (finding.effect_there - no_effect) * (finding.effect_elsewhere - no_effect) < 0

    def check_missing(self, line):
        comparison = re.search("the effect(?: for (.*?))? is ", line)[1] or self.comparisons[0]
        n_missing = self.X["age"][self.patients_of(comparison)].isna().sum()
        assert f"In the {n_missing} with age missing" in line
        rows = self.rows_of(comparison).query("subgroup == '(missing)'")
        for row in rows.itertuples():
            self.assert_interval(line.split(" is ")[2], [row.effect, row.lower, row.upper])
            assert not row.lower <= row.overall_effect <= row.upper

    def check_page(self):
        page = self.analysis.report().html
        for picture in re.findall(r"base64,([\w+/=]+)", page):
            svg = base64.b64decode(picture).decode()
            assert len(ElementTree.fromstring(svg)) > 5
            assert not re.search(r"\b(nan|inf)\b", svg)
        page = re.sub(r'src=".*?"', "", page)
        assert not re.search(r"\b(nan|inf|None)\b", page.split("To reproduce")[0])
        headline, *sections = page.split("<h2>")
        first_forest = next(each for each in sections if 'class="forest"' in each)
        assert " ".join(self.lines) in words_of(headline)
        panels = tables_of(first_forest)
        assert len(panels) >= len(self.comparisons)
        for comparison, panel in zip(self.comparisons, panels, strict=False):
            self.check_panel(self.rows_of(comparison), panel, first_forest)

    def check_panel(self, table, panel, section):
        is_plain_risk = "is the arm&#x27;s risk." in section
        assert len(panel[2]) == 1
        for cells in panel[2:]:
            if len(cells) == 1:
                name = re.match("<strong>(.*?)<", cells[0])[1]
                rows = table[table["covariate"] == name].itertuples()
                continue
            subgroup, treated, control, strip, effect, pvalue = cells
            if not subgroup:  # the axis
                continue
            row = next(rows)
            assert subgroup == row.subgroup
            for counts, size in (treated, row.n_treated), (control, row.n_control):
                assert re.match(rf"(\d+/)?{size}(<|$)", counts)
            self.assert_interval(effect, [row.effect, row.lower, row.upper])
            self.assert_pvalue(words_of(pvalue), row.pvalue)
            if is_plain_risk and (risks := re.findall(rf"({NUMBER})%", treated + control)):
                crude = row.events_treated / row.n_treated, row.events_control / row.n_control
                self.assert_shown(risks, crude, 100)
            if "shrunk towards the overall effect" in section and 'class="shrunken"' in strip:
                low, high = sorted([row.effect, row.overall_effect])
                assert low - 1e-9 <= row.shrunken <= high + 1e-9

    def assert_pvalue(self, words, pvalue):
        assert (words == "") == np.isnan(pvalue)
        assert (words == "< 0.001") == (pvalue < 0.001)
        if pvalue >= 0.001:
            self.assert_shown([words.removeprefix("= ")], [pvalue], 1)


def named(line, pattern):
    return {name for each in re.findall(pattern, line) for name in re.split(", | and ", each)}


@pytest.mark.parametrize(
    "seed", [*range(9), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(9, 63))]
)
def test_every_sentence_is_true_of_the_tables(seed):
    case = Case(seed)
    case.check_answer()
    case.check_page()
