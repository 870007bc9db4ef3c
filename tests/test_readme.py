"""The README's figures are those of the manual's tables."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[1]
README = " ".join((ROOT / "README.md").read_text(encoding="utf-8").split())
SEARCHES = "calibration", "calibration_scales", "calibration_large", "conditional"


def table(name):
    """Its rows, each by heading."""
    lines = (ROOT / "doc" / "results" / f"{name}.md").read_text(encoding="utf-8").splitlines()
    cells = [re.split(r"\s*(?<!\\)\|\s*", line)[1:-1] for line in lines if line.startswith("|")]
    header, _, *rows = [[cell.replace("**", "") for cell in row] for row in cells]
    return [dict(zip(header, row, strict=True)) for row in rows]


def row(name, start):
    """The row whose first cell is ``start``, or else the only one that starts so."""
    rows = [(next(iter(each.values())), each) for each in table(name)]
    exact = [each for first, each in rows if first == start]
    [found] = exact or [each for first, each in rows if first.startswith(start)]
    return found


def rate_at_five_percent(design):
    return max(float(cell.split()[0]) for name, cell in design.items() if name.endswith("p ≤ 0.05"))


def test_the_worst_cases():
    n_designs = sum(int(table(f"{name}_overview")[-1]["Designs"]) for name in SEARCHES)
    designs = [each for name in SEARCHES for each in table(name)]
    weighted = [each for each in designs if "missing outcomes" in each["Design"]]
    others = [each for each in designs if each not in weighted]
    worst_weighted, worst_other = (max(map(rate_at_five_percent, d)) for d in (weighted, others))
    assert f"{n_designs} designs" in README
    assert f"gave {worst_weighted:.3f} false positives at level 0.05" in README
    visits = row("visits_worst", "Pareto")
    assert f"gave {visits['With the earlier visit']} where an earlier visit explains" in README
    assert f"{visits['The last visit alone']} where nothing does" in README
    assert f"Without such weights the worst gave {worst_other:.3f}" in README


def test_power_against_the_linear_test():
    ours, linear = row("peers_power", "ours"), row("peers_power", "linear")
    for shape, words in ("Middle half", "an effect in the middle half"), ("Line", "a linear"):
        assert f"{ours[shape]} against {linear[shape]} for {words}" in README


def test_false_positives():
    _, ours, _, papers = row(
        "nulls", "normal, n = 200, 1:1, effect 1, 1 continuous, linear prognosis 2"
    ).values()
    assert f"at level 0.05: {ours}, against {papers} with the paper's null" in README


def test_power():
    [sine] = [
        each
        for each in table("adjustment_power")
        if (each["Main effects"], each["Scale"]) == ("a sine beside lines", "difference")
    ]
    smooth, plain = float(sine["Power with smooth"]), float(sine["Power unadjusted"])
    assert f'{smooth:.2f} with `adjust="smooth"`, against {plain:.2f} without' in README


def test_predicted_effects():
    error = row("prediction_grf", "mean of those kept aside")["Our error over grf's"]
    assert f"has {error} of the squared error of grf's causal forest on six" in README
    assert [each["Kept aside"] for each in table("prediction_grf")].count("yes") == 6
    assert "in under a quarter of its time" in README
    assert max(float(each["Our time over grf's"]) for each in table("prediction_time")) < 1 / 4


def test_speed():
    small = row("speed", "The test: 500 patients")
    [times] = re.findall(r"\d+", small["For comparison"])
    assert f"{small['Takes']} on one thread, {times} times as fast as vectorised NumPy" in README
    assert f"{row('speed', 'The test: a million rows')['Takes']} for a million" in README


def test_weights_from_the_outcome():
    for design in "Four of the paper's", "The same, with no main effect":
        *_, plain, weighted = row("prior_power", design).values()
        assert f"from {plain} to {weighted}" in README
