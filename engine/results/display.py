"""Results as HTML, for notebooks."""

import re
from itertools import groupby

from macrodiff.results.text import recorded_rows

_STYLE = "white-space: pre-wrap; text-align: left; margin: 0.4em 0"


def as_html(result: object) -> str:
    """The text of a result's `repr`, with its tables as real ones."""
    with recorded_rows() as rows:
        lines = [line for line in repr(result).split("\n") if line.strip("=-")]
    parts = []
    for head, group in groupby(lines, lambda line: rows[line][0] if line in rows else None):
        if head is None:
            parts.append(_prose(list(group)))
        else:
            parts.append(_table(head, [rows[line][1] for line in group]))
    return "\n".join(parts)


def escaped(text: str) -> str:
    """Text that is no markup to HTML, to Markdown or to MathJax."""

    def entity(match: re.Match[str]) -> str:
        code = f"&#{ord(match[0])};"
        return f"<span>{code}</span>" if match[0] in "$\\" else code  # MathJax reads entities.

    return re.sub(r"""[&<>"'`*_~|\[\]$\\#@:\r\n]|(?<=www)\.""", entity, text)


def _prose(lines: list[str]) -> str:
    tag = "pre" if any("   " in line for line in lines) else "p"  # Spaces align columns.
    return f'<{tag} style="{_STYLE}">{"<br>".join(map(escaped, lines))}</{tag}>'


def _table(head: tuple[str, ...], rows: list[tuple[str, ...]]) -> str:
    def row(cells: tuple[str, ...], tag: str) -> str:
        label, *others = map(escaped, cells)
        rest = "".join(f"<{tag}>{cell}</{tag}>" for cell in others)
        return f'<tr><th style="text-align: left">{label}</th>{rest}</tr>'

    body = "".join(row(cells, "td") for cells in rows if cells != head)
    return f"<table><thead>{row(head, 'th')}</thead><tbody>{body}</tbody></table>"
