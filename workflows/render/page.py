"""Sections as one HTML file that needs nothing else."""

import base64
from collections.abc import Mapping, Sequence
from functools import cache, partial
from itertools import groupby

from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined

from workflows.render.cells import Cells, table_cells
from workflows.render.content import Part, Plot, Section, Table, Widget
from workflows.render.style import figure_bytes

_MOST_SVG_BYTES = 250_000
_MOST_TABLE_CELLS = 150_000
"""On the whole page. Large tables share them."""
_SMALL_TABLE_CELLS = 2_000


def data_address(kind: str, content: bytes) -> str:
    return f"data:image/{kind};base64,{base64.b64encode(content).decode()}"


@cache
def _templates(*packages: str) -> Environment:
    templates = Environment(
        loader=ChoiceLoader([PackageLoader(package) for package in (__package__, *packages)]),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return templates


def render_template(package: str, name: str, **values: object) -> str:
    """A file in the folder `templates` of a package."""
    return _templates(package).get_template(name).render(**values)


def _picture(files: Mapping[str, bytes], plot: Plot) -> str:
    svg = files.get(f"{plot.name}.svg") or figure_bytes(plot.figure, "svg")
    if len(svg) <= _MOST_SVG_BYTES:
        return data_address("svg+xml", svg)
    return data_address("png", figure_bytes(plot.figure, "png"))


def _shape(table: Table) -> tuple[int, int]:
    rows, columns = (table.frame if table.shown is None else table.shown).shape
    return rows, columns


def _cells(most_cells: int, table: Table) -> tuple[Cells, int]:
    """The rows that fit, and how many there are in all."""
    rows, columns = _shape(table)
    return table_cells(table, max(most_cells // max(columns, 1), 1)), rows


def _kind(part: Part) -> str:
    if isinstance(part, Table | Plot) and not part.on_page:
        return "file"
    return "text" if isinstance(part, str) else type(part).__name__.lower()


def render_page(
    title: str,
    subtitle: str,
    sections: Sequence[Section],
    files: Mapping[str, bytes] | None = None,
    links: Mapping[str, str] | None = None,
) -> str:
    """The page links to those of its tables' and plots' `files` that lie beside it, and to `links` by their titles."""
    tables = [part for section in sections for part in section.parts if isinstance(part, Table) and part.on_page]
    large = sum(rows * columns > _SMALL_TABLE_CELLS for rows, columns in map(_shape, tables))
    runs = [
        (one.title, [(kind, list(run)) for kind, run in groupby(one.parts, _kind)]) for one in sections if one.parts
    ]
    packages = {part.package for section in sections for part in section.parts if isinstance(part, Widget)}
    return (
        _templates(*sorted(packages))
        .get_template("page.html")
        .render(
            title=title,
            subtitle=subtitle,
            sections=runs,
            files=files or {},
            links=links or {},
            picture=partial(_picture, files or {}),
            cells_of=partial(_cells, max(_MOST_TABLE_CELLS // max(large, 1), _SMALL_TABLE_CELLS)),
        )
    )
