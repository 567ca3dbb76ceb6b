"""Tables as GitHub's Markdown."""

import re

from workflows.render.cells import table_cells
from workflows.render.console import printable
from workflows.render.content import Table

# An underscore between letters is plain, and so are brackets that no link follows.
_MARKUP = re.compile(r"[\\`*<>|&~$#@]|(?<![^\W_])_|_(?![^\W_])|(?<=\])[(\[:]|:(?=//)|^[-+=](?=\s|[-=]|$)")


def markdown_text(text: str) -> str:
    """One line that shows as `text` does."""
    return _MARKUP.sub(r"\\\g<0>", " ".join(printable(text).split()))


def markdown_table(table: Table) -> str:
    cells = table_cells(table)
    rule = ["---:" if numeric else "---" for numeric in cells.numeric]
    header, *rows = ([markdown_text(cell) for cell in row] for row in (cells.header, *cells.rows))
    for row, column in table.best:
        rows[row][column] = f"**{rows[row][column]}**"
    grid = "\n".join(f"| {' | '.join(row)} |" for row in (header, rule, *rows))
    return "\n\n".join(filter(None, [f"**{markdown_text(table.title)}**", grid, markdown_text(table.note)])) + "\n"
