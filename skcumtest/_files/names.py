"""Matching what the user typed to the names in their file."""

from collections.abc import Collection
from difflib import get_close_matches
from fnmatch import fnmatchcase


def find(typed: str, names: Collection[str], option: str, what: str = "column") -> str:
    """The name itself, or the only one that differs from it in case."""
    if typed in names:
        return typed
    alike = [name for name in names if name.casefold() == typed.casefold()]
    if len(alike) > 1:
        raise ValueError(f"{option}: {typed!r} could be any of {alike}. Type one of them exactly.")
    if not alike:
        raise not_found(typed, names, option, what)
    return alike[0]


def not_found(typed: str, names: Collection[str], option: str, what: str) -> ValueError:
    folded = {name.casefold(): name for name in names}
    nearest = get_close_matches(typed.casefold(), folded, n=1, cutoff=0)
    hint = f" Did you mean {folded[nearest[0]]!r}?" if nearest else ""
    return ValueError(f"{option}: there is no {what} {typed!r}.{hint}")


def find_all(
    typed: list[str], names: Collection[str], option: str, spared: Collection[str] = ()
) -> list[str]:
    """Columns, by name or with the wildcards * and ?, which pass over the ``spared``."""
    known = dict.fromkeys(names)
    found = []
    for part in _parts(typed, known):
        if part in known or not {"*", "?"} & set(part):
            found.append(find(part, known, option))
        elif fitting := [name for name in matching([part], known) if name not in spared]:
            found += fitting
        else:
            raise ValueError(f"{option}: no column matches {part!r}.")
    return list(dict.fromkeys(found))


def matching(typed: Collection[str], names: Collection[str]) -> list[str]:
    """The names that fit any of a list, in its own case if some do."""
    found = []
    for part in _parts(typed, names):
        pattern = part.replace("[", "[[]")
        found += [name for name in names if fnmatchcase(name, pattern)] or [
            name for name in names if fnmatchcase(name.casefold(), pattern.casefold())
        ]
    return found


def _parts(typed: Collection[str], names: Collection[str]) -> list[str]:
    """Commas separate names, except in a name that has one."""
    parts = (part for each in typed for part in ([each] if each in names else each.split(",")))
    return [part if part in names else part.strip() for part in parts if part.strip()]


def split_setting(typed: str, names: Collection[str]) -> tuple[str, str | None]:
    """The two sides of COL=VALUES, where either may hold an equals sign."""
    if typed in names or "=" not in typed:
        return typed, None
    signs = [k for k, each in enumerate(typed) if each == "="]
    sign = next((k for k in signs if typed[:k].removesuffix("!") in names), signs[0])
    return typed[:sign].strip(), typed[sign + 1 :]


def some(names: Collection[str], most: int = 10) -> str:
    listed = ", ".join(list(names)[:most])
    return listed + (f" and {len(names) - most:,} more" if len(names) > most else "")
