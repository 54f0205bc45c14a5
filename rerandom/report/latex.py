"""Tables as LaTeX, to be read into a paper with \\input. They need only the booktabs package."""

import math
import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import accumulate

from rerandom.report.page import PageTable

_LINES_ON_A_PAGE = 42
_LINE_EMS = {"small": 37, "footnotesize": 40}  # in the standard article; any smaller type is hard to read
_LABEL_EMS, _LEAST_LABEL_EMS = 10, 6  # that the first column should have, and must
_GAP_EMS = 0.7
_CHARACTER_EMS = 0.52
_CONTINUED = " (continued)"
_MATHEMATICS = (  # each sign, and then its command
    "αalpha βbeta γgamma δdelta εepsilon ζzeta ηeta θtheta ιiota κkappa λlambda μmu νnu ξxi πpi ρrho "
    "ςvarsigma σsigma τtau υupsilon φphi χchi ψpsi ωomega ΓGamma ΔDelta ΘTheta ΛLambda ΠPi ΣSigma ΦPhi ΨPsi "
    "ΩOmega ∞infty ×times ≤leq ≥geq ±pm ≈approx ≠neq →rightarrow µmu"
)
_SPELLINGS = {
    **{mark: f"\\{mark}" for mark in "&%$#_{}"},
    **{mark: f"${mark}$" for mark in "<>|"},
    **{mark: f"{{{mark}}}" for mark in "[]*"},  # which would be an argument of the last row's \\
    **{each[0]: f"$\\{each[1:]}$" for each in _MATHEMATICS.split()},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "`": "{}`"},
    **{"−": "$-$", "²": "$^2$", "³": "$^3$"},
}
_IN_THE_DEFAULT_FONT = "ßæœøłıÆŒØŁ–—‘’“”…°£€§¿¡·"
_ACCENTS = "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327"


def latex(tables: Sequence[PageTable], name: str) -> str:
    """The labels hold the file's `name`, so that a paper can read several files."""
    lines, labels = [r"% Put \usepackage{booktabs} in the preamble."], list[str]()
    for part, size, ems in (page for table in tables for panel in _panels(table) for page in _pages(panel)):
        words = re.findall("[a-z0-9]+", f"{name} {part.caption.partition(':')[0]}".lower())
        labels.append(label := "tab:" + "-".join(words))
        lines += _float(
            part, size, ems, label if labels.count(label) == 1 else f"{label}-{labels.count(label)}"
        )
    return "\n".join(lines) + "\n"


def escaped(text: str) -> str:
    spelt = "".join(_SPELLINGS.get(mark, mark) for mark in " ".join(text.split()))
    return re.sub(r"(?<= )'(?=\w)", "`", re.sub(r"-(?=-)", "-{}", spelt))  # ` opens a quotation


def foreign_letters(source: str) -> str:
    """Those that pdfLaTeX cannot set without a further package."""

    def is_plain(mark: str) -> bool:
        parts = unicodedata.normalize("NFD", mark)
        return mark in _IN_THE_DEFAULT_FONT or (parts[0].isascii() and parts[1:] in _ACCENTS)

    return "".join(mark for mark in dict.fromkeys(source) if not is_plain(mark))


def _column_ems(table: PageTable) -> list[float]:
    columns = zip(*(row[1:] for row in table.rows if row[1:]), strict=True)
    return [_GAP_EMS + max(_ems(line) for cell in each for line in cell.split("\n")) for each in columns]


def _least_label_ems(table: PageTable) -> float:
    words = (_ems(word) + indent for row, indent in table.body() if row[1:] for word in row[0].split())
    return min(max([_LEAST_LABEL_EMS, *words]), 2 * _LABEL_EMS)


def _panels(table: PageTable) -> Iterator[PageTable]:
    """The columns that are too many for the smallest type go on in another table."""
    room = _LINE_EMS["footnotesize"] - 1 - _least_label_ems(table)
    ends = list(accumulate(_column_ems(table)))
    if ends[-1] <= room or len(ends) == 1:
        yield table
        return
    cut = 1 + max(1, min(sum(end <= room for end in ends), len(ends) - 2))
    yield replace(table, rows=[row[:cut] for row in table.rows], notes=())
    rest = [[row[0], *row[cut:]] for row in table.rows]
    yield from _panels(replace(table, rows=rest, caption=table.caption.removesuffix(_CONTINUED) + _CONTINUED))


def _pages(table: PageTable) -> Iterator[tuple[PageTable, str, float]]:
    """In the largest type that fits the width, and cut where it would outrun a page."""
    ems = 1 + sum(_column_ems(table))
    size = "small" if ems + max(_LABEL_EMS, _least_label_ems(table)) <= _LINE_EMS["small"] else "footnotesize"
    room = max(_LINE_EMS[size] - ems, 1) / _CHARACTER_EMS
    heights = accumulate(math.ceil((len(row[0]) + 1) / room) if row[1:] else 1 for row in table.rows[1:])
    lines = max(_LINES_ON_A_PAGE - len(" ".join(table.notes)) // 90, 10)
    pages = [(height - 1) // lines for height in heights]
    for page in dict.fromkeys(pages):
        body = [row for row, its_page in zip(table.body(), pages, strict=True) if its_page == page]
        caption = table.caption.removesuffix(_CONTINUED) + _CONTINUED if page else table.caption
        notes = table.notes if page == pages[-1] else ()
        rows, indents = [table.rows[0], *(row for row, _ in body)], [indent for _, indent in body]
        yield replace(table, rows=rows, indents=indents, caption=caption, notes=notes), size, ems


def _ems(text: str) -> float:
    return sum(
        0.32 if mark in " .,()ijlt" else 0.8 if mark in "−<=%∞mw" or mark.isupper() else _CHARACTER_EMS
        for mark in text
    )


def _float(table: PageTable, size: str, ems: float, name: str) -> Iterator[str]:
    heading = table.rows[0]
    yield from ("", r"\begin{table}[htbp]", r"\centering")
    if table.caption.endswith(_CONTINUED):
        yield r"\addtocounter{table}{-1}"
    yield rf"\caption{{{escaped(table.caption)}}}"
    yield rf"\smallskip\{size}\setlength{{\tabcolsep}}{{{_GAP_EMS / 2}em}}\label{{{name}}}%"
    layout = rf"@{{\extracolsep{{\fill}}}}p{{\dimexpr\linewidth-{ems:.1f}em}}{'r' * (len(heading) - 1)}@{{}}"
    yield rf"\begin{{tabular*}}{{\linewidth}}{{{layout}}}"
    yield r"\toprule"
    lines = [cell.split("\n") for cell in heading]
    for depth in range(max(map(len, lines)), 0, -1):
        yield " & ".join(escaped(each[-depth]) if depth <= len(each) else "" for each in lines) + r" \\"
    yield r"\midrule"
    for (label, *cells), indent in table.body():
        if cells:
            label = rf"\hangindent{indent + 1}em\raggedright " + r"\quad " * indent + escaped(label)
            yield " & ".join([label, *map(escaped, cells)]) + r" \\"
        else:
            label = r"\quad " * indent + escaped(label)
            label = rf"\rlap{{\parbox[t]{{\linewidth}}{{{label}\strut}}}}"  # so that it widens no column
            yield rf"\multicolumn{{{len(heading)}}}{{@{{}}l}}{{{label}}} \\"
    yield from (r"\bottomrule", r"\end{tabular*}")
    if table.notes:
        yield rf"\par\smallskip\parbox{{\linewidth}}{{\footnotesize {escaped(' '.join(table.notes))}}}"
    yield r"\end{table}"
