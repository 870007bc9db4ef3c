"""Check that today's code keeps the promises of a released commit.

``save FOLDER``, on the released code in that folder, records the interface, and the answers and
pickles of `released_program.py`. ``check FOLDER``, on today's code, runs the same program, opens
those pickles, and lists every difference. The folder is named after the commit. Names of cases
after the folder, which may have wildcards, limit the check to those cases.
"""

import contextlib
import inspect
import io
import pickle
import re
import sys
import tempfile
import traceback
import warnings
from collections.abc import Callable, Iterator
from fnmatch import fnmatchcase
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import released_program as program
import sklearn
from release_answers import Answers, answers, differences

import skcumtest as sk
from skcumtest import datasets, plot

BAND = "The band's draws changed with rounding, and so with the order of the columns."
RISK = "The folds of baseline risk depended on the order of rows, and it was not calibrated."
SPARSE = "Wald's test and limits were wrong for subgroups with few events."
ADJUSTED = "An adjustment raised the standard error, or used a prediction of no worth."
BLEND = "The blend's prior gave too little weight to its best member."
DECIMALS = "The rows of one column of effects had different numbers of decimals."
BLENDED = "predict", "feature_importances_", "summary.*"
SHOWN_BAND = "targeting display.curve.lower", "targeting display.curve.upper"
OPENED_BAND = tuple(f"pickle.{key}" for key in SHOWN_BAND)  # which is worked out from new data
BY_RISK = "risk_.*", "report.html_by_risk.*"
FOREST = "effects_.summary.*", "subgroup summary.*", "forest display.*"

# Answers that have moved since the latest release because they were wrong. For each case: the
# reason, or the reason and then the keys that moved, which may have wildcards. For example,
#     "large with clusters": ("Clusters were split between groups.", "*pvalue*", "strengths_"),
# A reason alone excuses all that is fitted anew. The answers of an opened pickle have keys that
# start with "pickle.", and only such a key excuses them. An entry that excuses nothing fails.
CORRECTED: dict[str, str | tuple[str, ...]] = {
    "blend": (BLEND + BAND, *BLENDED, "interval*", "score", "targeting display.*", *OPENED_BAND),
    "blend of arms": (BLEND, *BLENDED, "recommend"),
    "blend of many labels": (BLEND, *BLENDED),
    "blend of time": (BLEND, *BLENDED),
    "summary of a blend": (BLEND, "summary.*"),
    "regressor with intervals": (BAND, *SHOWN_BAND, *OPENED_BAND),
    "targeting test": (BAND, "curve_.lower", "curve_.upper", *SHOWN_BAND),
    "targeting test in clusters": (BAND + ADJUSTED, "curve_.lower", "curve_.upper", "curve_.cal*"),
    "targeting curve": (BAND, "lower", "upper", *SHOWN_BAND),
    "targeting curve of time": (BAND, "lower", "upper"),
    "targeting display": (BAND, "curve.lower", "curve.upper"),
    "forest of arms": (SPARSE, "summary.*", "forest display.*"),
    "forest of risks": (SPARSE, "summary.*:interaction_pvalue"),
    "forest of competing risks": (SPARSE, "summary.*:interaction_pvalue"),
    "analysis": (RISK, *BY_RISK),
    "analysis of risks": (RISK + SPARSE, *BY_RISK, "*interaction_pvalue", "*.tests.*", "*.html.*"),
    "analysis of survival": (RISK, *BY_RISK),
    "analysis of arms": (RISK + ADJUSTED, *BY_RISK, *FOREST, "report.html.*"),
    "analysis of clusters": (RISK, *BY_RISK),
    "analysis of a rule": (ADJUSTED, *FOREST, "effects_.effect_*", "text.*"),
    "analysis with cautions": (RISK + DECIMALS, *BY_RISK, "pickle.report.html_by_risk.*"),
    "report": (RISK, "html_by_risk.*"),
    "command": (RISK, "html_by_risk.*"),
    "command on survival": (RISK, "html_by_risk.*"),
    "command on counts": (RISK, "html_by_risk.*"),
    "command with a horizon": (RISK, "html_by_risk.*"),
    "command with a plan": (RISK, "html_by_risk.*"),
    "command on competing risks": (RISK + SPARSE + ADJUSTED, "html*", "effects.*"),
}

LATEST = program.RELEASES[-1]
# The private classes that a pickle of the latest release can name.
N_PRIVATE_CLASSES = 31

Signatures = dict[str, list[tuple[str, int, str]]]


class Record(NamedTuple):
    signatures: Signatures
    options: set[str]
    answers: dict[str, Answers]  # of each case and each command line
    pickles: dict[str, bytes]


def signatures() -> Signatures:
    found = {}
    for module in sk, datasets, plot:
        for name in set(module.__all__) - {"datasets"}:
            thing = getattr(module, name)
            if inspect.isclass(thing) and issubclass(thing, Warning):  # It has no signature.
                found[f"{name}."] = []
                continue
            methods = inspect.getmembers(thing, inspect.isroutine) if inspect.isclass(thing) else []
            for label, function in [("", thing), *methods]:
                if not label.startswith(("_", "set_")):
                    found[f"{name}.{label}"] = [
                        (each.name, int(each.kind), repr(each.default))
                        for each in inspect.signature(function).parameters.values()
                    ]
    return found


def command_options() -> set[str]:
    return set(re.findall(r"--[a-z-]+[a-z]\b", program.run_command("--help")))


def ask(release: str, name: str, thing: Any) -> Answers:
    found = answers(thing)
    for label, use in program.uses(release).get(name, {}).items():
        found |= answers(use(thing), label)
    return found


def run(release: str, name: str) -> Answers:
    """The answers of a case or a command line, worked out anew."""
    if line := program.command_lines(release).get(name):
        return answers(program.command_outputs(line))
    return ask(release, name, program.made(name))


def classes_in(stored: bytes) -> set[type]:
    found = set()

    class Reader(pickle.Unpickler):
        def find_class(self, module: str, name: str) -> Any:
            thing = super().find_class(module, name)
            if module.startswith("skcumtest"):
                found.add(thing)
            return thing

    Reader(io.BytesIO(stored)).load()
    return found


@contextlib.contextmanager
def noting_calls() -> Iterator[set[str]]:
    """Yield the names of the public functions that get called."""
    called: set[str] = set()

    def call(name: str, function: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        called.add(name)
        return function(*arguments, **options)

    functions = [
        (module, name, function)
        for module in (sk, datasets, plot)
        for name in module.__all__
        if inspect.isfunction(function := getattr(module, name))
    ]
    for module, name, function in functions:
        setattr(module, name, partial(call, name, function))
    yield called
    for module, name, function in functions:
        setattr(module, name, function)


def require_coverage(pickles: dict[str, bytes], called: set[str]) -> None:
    """Every public class is pickled, and every public function is called."""
    public = {*sk.__all__, *plot.__all__, *datasets.__all__} - {"datasets"}
    classes = set().union(*map(classes_in, pickles.values()))
    left_out = public - called - {each.__name__ for each in classes}
    assert not left_out, f"The program leaves out {sorted(left_out)}."
    private = sorted(repr(each) for each in classes if each.__name__ not in public)
    assert len(private) == N_PRIVATE_CLASSES, "\n".join([f"{len(private)} are pickled:", *private])


def save(release: str) -> Record:
    cases = program.cases(release)
    with noting_calls() as called:
        pickles = {name: pickle.dumps(program.made(name)) for name in cases}
    if release == LATEST:
        require_coverage(pickles, called)
    found = {name: run(release, name) for name in cases | program.command_lines(release)}
    return Record(signatures(), command_options(), found, pickles)


def interface_faults(record: Record) -> Iterator[str]:
    today = signatures()
    for name, parameters in record.signatures.items():
        if name not in today:
            yield f"{name} is gone"
            continue
        by_position = [each for each in parameters if each[1] < inspect.Parameter.KEYWORD_ONLY]
        if today[name][: len(by_position)] != by_position:
            yield f"{name} takes other arguments by position"
        for parameter, *_ in set(parameters) - set(today[name]):
            yield f"{name} has lost or changed {parameter}"
        for parameter, _, default in set(today[name]) - set(parameters):
            if default == repr(inspect.Parameter.empty):
                yield f"{name} now requires {parameter}"
    for option in sorted(record.options - command_options()):
        yield f"The command has lost {option}"


def pinned_before_latest(name: str, old: Answers, new: Answers) -> Answers:
    """Scores, rules and predictions stay. P-values and intervals have been corrected."""
    keys = {"test_scores_", "rule_", "predict", "transform", "test_names_", "steps_.0:covariate"}
    if name.endswith("Test"):
        keys.add("scores_")
    if name in ("finder", "finder of levels"):
        keys.add("difference_")
    if name == "forest":
        keys |= {"effect_", "summary.3:effect"}
    if name in ("recommended", "own adjustment", "search by policy"):
        # An adjusted average is an estimate of its own, and moves every prediction alike.
        old = old | {"predict": old["predict"] + new["average_effect_"] - old["average_effect_"]}
    return {key: value for key, value in old.items() if key in keys or key not in new}


def refitted_differences(release: str, name: str, old: Answers, new: Answers) -> dict[str, str]:
    return differences(old if release == LATEST else pinned_before_latest(name, old, new), new)


def opened_differences(release: str, name: str, record: Record, today: Answers) -> dict[str, str]:
    opened, old = pickle.loads(record.pickles[name]), record.answers[name]
    new = ask(release, name, opened)
    if release != LATEST:  # What is worked out from data that is passed again has been corrected.
        asked = program.uses(release).get(name, {}).keys() - {"value"}
        old = {key: old[key] for key in old if key.partition(".")[0] not in asked or key not in new}
    found = differences(old, new)
    lacking = {key.partition(".")[0] for key in today} - {key.partition(".")[0] for key in new}
    found |= dict.fromkeys(lacking, "is only in a new fit")
    if hasattr(opened, "fit") and repr(sklearn.clone(opened)) != repr(program.made(name)):
        found["clone"] = f"is {sklearn.clone(opened)!r}"
    if name == "selector":
        support = opened.fit(program.X, program.Y, program.ARM).get_support().tolist()
        found |= {} if support == [True, False, False, False] else {"refit": f"keeps {support}"}
    return {f"pickle.{key}": change for key, change in found.items()}


def case_faults(release: str, name: str, record: Record) -> Iterator[str]:
    moved: dict[str, str] = {}
    today: Answers = {}
    try:
        today = run(release, name)
        moved |= refitted_differences(release, name, record.answers[name], today)
    except Exception:
        yield f"{name}: fails\n{traceback.format_exc(limit=-3)}"
    try:
        if name in record.pickles:
            moved |= opened_differences(release, name, record, today)
    except Exception:
        yield f"{name}: its pickle fails\n{traceback.format_exc(limit=-3)}"

    entry = CORRECTED.get(name)
    patterns = [] if entry is None else ["*"] if isinstance(entry, str) else entry[1:]
    excused = set()
    for pattern in patterns:
        keys = {
            key
            for key in moved
            if fnmatchcase(key, pattern)
            and key.startswith("pickle.") == pattern.startswith("pickle.")
        }
        if release == LATEST and not keys:
            yield f"{name}: CORRECTED lists {pattern!r}, which has not moved"
        excused |= keys
    yield from (f"{name}: {key}: {change}" for key, change in moved.items() if key not in excused)


def faults(release: str, record: Record, names: list[str]) -> Iterator[str]:
    yield from interface_faults(record)
    if release == LATEST:
        for name in CORRECTED.keys() - record.answers.keys():
            yield f"CORRECTED lists {name!r}, which is not a case"
    for name in names:
        yield from case_faults(release, name, record)


def check(release: str, record: Record, patterns: list[str]) -> None:
    names = [name for name in record.answers if any(fnmatchcase(name, each) for each in patterns)]
    if not names:
        sys.exit(f"No case matches {patterns}.")
    n_faults = 0
    for fault in faults(release, record, names):
        print(fault, flush=True)
        n_faults += 1
    if n_faults:
        sys.exit(f"{n_faults} differences from {release}.")
    n_answers = sum(len(record.answers[name]) for name in names)
    print(
        f"{release}: {len(record.signatures)} signatures, and {n_answers:,} answers of "
        f"{len(names)} cases with their pickles, still hold."
    )


def main(mode: str, folder: Path, patterns: list[str]) -> None:
    assert mode in ("save", "check"), __doc__
    assert Path(sk.__file__).is_relative_to(folder) == (mode == "save"), sk.__file__
    warnings.simplefilter("ignore")
    file = folder / "record.pickle"
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        if mode == "save":
            file.write_bytes(pickle.dumps(save(folder.name)))
        else:
            check(folder.name, pickle.loads(file.read_bytes()), patterns or ["*"])


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]).resolve(), sys.argv[3:])
