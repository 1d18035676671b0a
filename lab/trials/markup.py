"""The pieces of which the report's page is built."""

from collections.abc import Iterable, Sequence

from coopsense.lab.trials.svg import safe


def section(title: str, text: str, content: str) -> str:
    return f"<section><h2>{safe(title)}</h2><p>{safe(text)}</p>{content}</section>"


def figure(svg: str, *legend: tuple[str, str], style: str = "plot") -> str:
    if not svg:
        return '<p class="empty">There is nothing to draw.</p>'
    keys = "".join(f'<span><i class="{mark}"></i>{safe(name)}</span>' for mark, name in legend)
    return f'<figure><div class="{style}">{svg}</div><figcaption>{keys}</figcaption></figure>'


def table(head: Sequence[str], rows: Iterable[Sequence[str]], style: str = "") -> str:
    """The cells are HTML already."""
    titles = "".join(f'<th scope="col">{safe(title)}</th>' for title in head)
    body = "".join(
        f'<tr><th scope="row">{name}</th>{"".join(f"<td>{cell}</td>" for cell in cells)}</tr>'
        for name, *cells in rows
    )
    return (
        f'<div class="scroll"><table class="{style}"><thead><tr>{titles}</tr></thead>'
        f"<tbody>{body}</tbody></table></div>"
    )
