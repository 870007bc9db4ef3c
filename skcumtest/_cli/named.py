"""The columns that the options name. A new option of that kind goes in the lists below."""

from argparse import Namespace
from itertools import combinations

from skcumtest._cli.plan import find_plan
from skcumtest._files.names import find, find_all, some, split_setting

# What an option takes: COL, COL[=VALUES], or a list with wildcards.
_ONE_COLUMN = ("outcome", "treatment", "visit", "weights", "exposure")
_WITH_VALUES = ("event", "censored", "competing")
_LISTS = ("strata", "clusters", "id", "categorical", "exclude", "given")
# Their columns are tested only if --covariates names them.
DESIGN = (*_ONE_COLUMN, *_WITH_VALUES, "strata", "clusters", "id")
# Their columns hold levels, even if those look like numbers.
_VERBATIM = ("strata", "clusters", "id", "categorical")

Named = dict[str, list[str]]  # by option
Orders = dict[str, str | None]  # the columns of --ordered, each with any levels typed after it


def verbatim(options: Namespace) -> list[str]:
    """The columns, as typed, that a reader must leave as text."""
    arms = () if options.dose else ("treatment",)
    return [typed for option in (*_VERBATIM, *arms) for typed in _typed(options, option)]


def find_columns(options: Namespace, names: list[str]) -> Named:
    named: Named = {}
    for option in *_ONE_COLUMN, *_WITH_VALUES:
        typed = _typed(options, option)
        if option == "competing" and typed and are_values(typed[0], names):
            typed = named["event"] or named["censored"]
        elif option in _WITH_VALUES:
            typed = [split_setting(each, names)[0] for each in typed]
        named[option] = [find(each, names, f"--{option}") for each in typed]
    for first, second in combinations(_ONE_COLUMN, 2):
        if first != "weights" and named[first] and named[first] == named[second]:
            raise ValueError(f"--{first} and --{second} name the same column.")
    taken = [name for found in named.values() for name in found]
    for option in _LISTS:
        spared = () if option == "exclude" else taken
        named[option] = find_all(_typed(options, option), names, f"--{option}", spared)
    typed = [] if adjusts_for_all(options) else _typed(options, "adjust_for")
    named["adjust_for"] = find_all(typed, names, "--adjust-for", taken)
    named["subgroups"] = list(find_plan(_typed(options, "subgroups"), names, taken))
    for option in "given", "adjust_for", "subgroups":
        _require_baseline(option, named)
    return named


def are_values(typed: str, names: list[str]) -> bool:
    """Whether --competing lists values of the status column, and not a column of its own."""
    return "=" not in typed and typed.casefold() not in map(str.casefold, names)


def adjusts_for_all(options: Namespace) -> bool:
    return bool(options.adjust_for == ["all"])


def _require_baseline(option: str, named: Named) -> None:
    for role in "outcome", "treatment", *_WITH_VALUES, "id", "visit":
        if both := [name for name in named[role] if name in named[option]]:
            flag = option.replace("_", "-")
            raise ValueError(f"--{flag} takes baseline columns, but {both[0]!r} is the --{role}.")


def find_orders(options: Namespace, names: list[str], named: Named) -> Orders:
    orders: Orders = {}
    for each in _typed(options, "ordered"):
        columns, levels = split_setting(each, names)
        orders |= dict.fromkeys(find_all([columns], names, "--ordered"), levels)
    if both := [repr(name) for name in named["categorical"] if name in orders]:
        raise ValueError(f"--ordered and --categorical both name {some(both)}.")
    return orders


def _typed(options: Namespace, option: str) -> list[str]:
    typed = getattr(options, option)
    return [typed] if isinstance(typed, str) else typed or []
