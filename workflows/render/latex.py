"""Tables as LaTeX that compiles with any engine, whatever the names in them."""

import re
import unicodedata
from collections.abc import Collection
from functools import cache

from workflows.render.cells import table_cells
from workflows.render.content import Table

_MOST_ROWS_IN_A_FLOAT = 40
_COMMANDS = {
    **{char: "\\" + char for char in "&%$#_{}"},
    # After a row's `\\` these would be read as its options.
    **{char: "{" + char + "}" for char in "[]*"},
    **{char: f"$\\{unicodedata.name(char).split()[-1].lower()}$" for char in "αβγδεζηθικμνξπρστυφχψω"},
    "λ": r"$\lambda$",  # Unicode spells it otherwise.
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    '"': r"\texttt{\char34}",
    "Δ": r"$\Delta$",
    "−": "$-$",
    "×": r"$\times$",
    "±": r"$\pm$",
    "–": "--",
    "—": "---",
    "ß": r"\ss{}",
    "ø": r"\o{}",
}
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327", "`'^~\"rvc", strict=True))


@cache
def _character(char: str) -> str:
    if char in _COMMANDS or char.isascii():
        return _COMMANDS.get(char, char)
    letter, *marks = list(unicodedata.normalize("NFD", char))
    if letter.isascii() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{letter}}}"
    # XeTeX and LuaTeX take any character; pdfTeX would stop at it.
    return f"\\ifdefined\\Umathchar {char}\\else(U+{ord(char):04X})\\fi{{}}"


def latex_text(text: str) -> str:
    return re.sub(r"-(?=-)", "-{}", "".join(map(_character, " ".join(text.split()))))


def _row(cells: tuple[str, ...] | list[str], numeric: list[bool], bold: Collection[int] = ()) -> str:
    signed = (re.sub(r"(?<!e)-", "−", cell) if figures else cell for cell, figures in zip(cells, numeric, strict=True))
    texts = (f"\\textbf{{\\boldmath {text}}}" if i in bold else text for i, text in enumerate(map(latex_text, signed)))
    return " & ".join(texts) + r" \\"


def latex_table(table: Table) -> str:
    """For `\\input`. Its first line names the packages that it needs."""
    cells = table_cells(table)
    columns = "".join("r" if numeric else "l" for numeric in cells.numeric) or "l"
    title = f"\\caption{{{latex_text(f'{table.title}. {table.note}')}}}\\label{{tab:{table.name}}}"
    head = [r"\toprule", _row(cells.header, [False] * len(cells.header)), r"\midrule"]
    body = [
        *(_row(row, cells.numeric, [j for at, j in table.best if at == i]) for i, row in enumerate(cells.rows)),
        r"\bottomrule",
    ]
    if len(cells.rows) > _MOST_ROWS_IN_A_FLOAT:
        lines = [r"% Needs \usepackage{booktabs,longtable}", f"\\begin{{longtable}}{{{columns}}}", title + r" \\"]
        lines += [*head, r"\endfirsthead", *head, r"\endhead", *body, r"\end{longtable}"]
    else:
        lines = [r"% Needs \usepackage{booktabs,graphicx}", r"\begin{table}", r"\centering\small", title]
        lines += [r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%"]
        lines += [f"\\begin{{tabular}}{{{columns}}}", *head, *body, r"\end{tabular}}", r"\end{table}"]
    return "\n".join(lines) + "\n"
