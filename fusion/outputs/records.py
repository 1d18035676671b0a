"""Decisions as the JSON objects that several outputs send."""

from typing import Any

from msgspec.structs import asdict

from coopsense.common.results import Outcome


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
