"""Keeping names in right-to-left scripts from reordering the numbers and signs beside them."""

import re

from markupsafe import Markup, escape

# Hebrew, Arabic, Syriac, Thaana and N'Ko, with their presentation forms.
_LETTER = r"[\u0590-\u08ff\ufb1d-\ufdff\ufe70-\ufefc]"
_RUN = re.compile(rf"{_LETTER}+(?:[ \u200c]{_LETTER}+)*")


def isolated(text: str) -> str:
    """With Unicode's isolates, which also work in titles, attributes and pictures."""
    return _RUN.sub("\u2067\\g<0>\u2069", text)


def isolated_by_tags(text: str) -> Markup:
    """For what may be copied, and so must gain no characters."""
    return Markup(_RUN.sub(r"<bdi>\g<0></bdi>", str(escape(text))))
