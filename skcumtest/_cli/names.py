"""Matching what the user typed to the names in their file."""

from difflib import get_close_matches


def find(typed: str, names: list[str], option: str, what: str = "column") -> str:
    if typed in names:
        return typed
    folded = {name.casefold(): name for name in names}
    nearest = get_close_matches(typed.casefold(), folded, n=1, cutoff=0)
    hint = f" Did you mean {folded[nearest[0]]!r}?" if nearest else ""
    raise ValueError(f"{option}: there is no {what} {typed!r}.{hint}")


def find_all(
    typed: list[str] | None, names: list[str], option: str, what: str = "column"
) -> list[str]:
    """Commas separate names, except in a name that has one."""
    parts = (
        part.strip()
        for each in typed or []
        for part in ([each] if each in names else each.split(","))
    )
    return list(dict.fromkeys(find(part, names, option, what) for part in parts if part))
