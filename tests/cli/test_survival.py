import numpy as np
import pandas as pd
import pytest

RNG = np.random.default_rng(0)
STATUS = np.array(["alive", "relapse", "Died of other causes"])[RNG.integers(3, size=60)]
TABLE = pd.DataFrame({"y": RNG.integers(1, 99, 60), "arm": np.arange(60) % 2, "status": STATUS})
TABLE = TABLE.assign(x=RNG.random(60), relapsed=1 * (STATUS == "relapse"), died=STATUS < "a")
TABLE["CNSR"] = 1 - TABLE["relapsed"]


@pytest.fixture
def study(read):
    TABLE.to_csv("trial.csv", index=False)
    return lambda options: read("trial.csv", f"--covariates x {options}")


@pytest.mark.parametrize(
    "options",
    [
        "--event status=relapse --competing 'status=died of other causes'",
        "--event status=relapse --competing 'Died of other causes'",
        "--censored status=alive --competing 'status=Died of other causes'",
        "--event relapsed --competing died",
        "--event status=relapse --competing died",
        "--censored CNSR --competing died",
    ],
)
def test_every_way_to_name_competing_events(study, options):
    found = study(options)
    assert found.y["event"].tolist() == (STATUS == "relapse").tolist()
    assert found.y["competing"].tolist() == TABLE["died"].tolist()
    assert "Competing events: " in found.said
    assert not found.warned
    listed = "as the event: relapse; as competing: Died of other causes; as censored: alive"
    assert (listed in found.said) == ("status=" in options)


def test_a_censored_death_draws_a_warning(study):
    found = study("--event status=relapse")
    assert "as competing: none; as censored: Died of other causes, alive" in found.said
    assert "status = Died of other causes is taken as censoring" in found.warned
    assert not study("--censored status=alive").warned


def test_a_label_that_denies_a_death_draws_none(read):
    TABLE.replace({"Died of other causes": "not dead"}).to_csv("other.csv", index=False)
    assert not read("other.csv", "--covariates x --event status=relapse").warned


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--event relapsed --competing status=relapse", "marked by both --event"),
        ("--censored status=alive --competing alive", "marked by both --censored"),
        ("--competing died", "--competing is for survival"),
        ("--event status=relapse --competing deid", "no value of 'status' called 'deid'"),
    ],
)
def test_refusals(study, options, message):
    with pytest.raises(ValueError, match=message):
        study(options)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("", "the cause-specific hazard ratio"),
        ("--horizon 50", "up to 50, allowing for competing events"),
        ("--horizon 50 --effect-scale risk", "the cumulative incidence of the event by 50"),
    ],
)
def test_the_measure_is_named(command, options, words):
    roles = "--covariates x --event relapsed --competing died --n-permutations 99"
    assert words in command(TABLE, f"{roles} {options}").out
