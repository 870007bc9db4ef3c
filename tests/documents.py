"""Reading back what a report or a forest plot shows."""

import re
from collections import defaultdict
from html import unescape


def words_of(html):
    return " ".join(unescape(re.sub("<[^>]*>", "", html.replace("<br>", " "))).split())


def tables_of(html):
    """Each table as rows of cells, which are still HTML."""
    return [
        [re.findall(r"<t[hd]\b.*?>(.*?)</t[hd]>", row) for row in re.findall("<tr.*?</tr>", table)]
        for table in re.findall(r"(?s)<table.*?</table>", html)
    ]


def overall_effects(html):
    """That of all patients, in each forest."""
    rows = (row for table in tables_of(html) for row in table if "<svg" in "".join(row))
    return [row[-2].partition("<br>")[0] for row in rows if row[0] == "All patients"]


def lines_of(display):
    """A forest plot's text, by the height at which it stands: a list of cells for each."""
    lines = defaultdict(list)
    for each in display.ax_.texts:
        if each.xycoords == ("axes fraction", "data"):
            lines[each.xy[1]].append(each.get_text().replace("\N{MINUS SIGN}", "-"))
    return dict(sorted(lines.items()))
