"""Decisions as the JSON objects and the table rows that several outputs give."""

from collections.abc import Iterator, Mapping
from typing import Any

from msgspec.structs import asdict

from coopsense.common.results import Outcome

NODE_COLUMNS = ("node", "node_statistic", "snr_db", "noise_db", "clipping", "node_flags")


def with_reports(outcome: Outcome) -> list[dict[str, Any]]:
    """Each decision's fields, and under `reports` what every node said of that channel."""
    return [
        asdict(decision)
        | {
            "reports": {
                report.id: {
                    "statistic": report.statistic[own],
                    "snr_db": report.snr_db[own],
                    "noise_db": report.noise_db[own],
                    "clipping": report.clipping,
                    "flags": report.flags_at(own),
                }
                for report, own in sorted(outcome.closed.watching(index), key=lambda w: w[0].id)
            }
        }
        for index, decision in enumerate(outcome.decisions)
    ]


def row_per_node(decision: Mapping[str, Any]) -> Iterator[Mapping[str, Any]]:
    """A decision with its `reports`, flattened. One that has none keeps a row."""
    if not decision["reports"]:
        yield decision
    for node, report in decision["reports"].items():
        renamed = {
            "node": node,
            "node_statistic": report["statistic"],
            "node_flags": report["flags"],
        }
        yield {**report, **decision, **renamed}
