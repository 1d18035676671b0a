"""A result as a prompt and a notebook show it."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape

from coopsense.common.events import Event
from coopsense.common.results import Decision
from coopsense.common.text import printable
from coopsense.fusion.outputs.lines import describe_event, event_words
from coopsense.offline.summary import describe_counts

_MOST_SHOWN = 20


@dataclass(frozen=True)
class View:
    about: str
    transmissions: Sequence[Event]
    decisions: Sequence[Decision]
    remarks: Sequence[str]
    name_nodes: bool

    def text(self) -> str:
        shown = [describe_event(each, self.name_nodes) for each in self.transmissions[:_MOST_SHOWN]]
        notes = [f"note: {remark}" for remark in self._remarks()]
        return "\n".join([self.about, *shown, *_more(self.transmissions), self._counts(), *notes])

    def html(self) -> str:
        rows = [event_words(each, self.name_nodes) for each in self.transmissions[:_MOST_SHOWN]]
        titles = [title for title in (rows[0] if rows else ()) if any(row[title] for row in rows)]
        body = "".join(f"<tr>{_tags('td', [row[title] for title in titles])}</tr>" for row in rows)
        parts = [
            f"<p>{_tags('b', [self._counts()])}<br>{_tags('span', [self.about])}</p>",
            f"<table><thead><tr>{_tags('th', titles)}</tr></thead>{body}</table>" * bool(rows),
            _tags("p", _more(self.transmissions)),
            f"<ul>{_tags('li', self._remarks())}</ul>",
        ]
        return f"<div>{''.join(parts)}</div>"

    def _counts(self) -> str:
        verdicts: Counter[str] = Counter(decision.decision for decision in self.decisions)
        return describe_counts(len(self.transmissions), verdicts)

    def _remarks(self) -> list[str]:
        """The advice comes last, and matters most."""
        return [*map(printable, self.remarks[-_MOST_SHOWN:]), *_more(self.remarks)]


def _more(items: Sequence[object]) -> list[str]:
    return [f"and {len(items) - _MOST_SHOWN:,} more"] * (len(items) > _MOST_SHOWN)


def _tags(tag: str, texts: Sequence[str]) -> str:
    """A span of its own keeps a notebook from taking a name's dollar signs for mathematics."""
    safe = (escape(printable(text)).replace("$", "<span>$</span>") for text in texts)
    return "".join(f"<{tag}>{text}</{tag}>" for text in safe)
