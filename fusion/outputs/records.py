"""Decisions as the JSON objects that several outputs send."""

from typing import Any

from msgspec.structs import asdict

from coopsense.common.results import Outcome


def with_reports(outcome: Outcome) -> list[dict[str, Any]]:
    """Each decision's fields, and under `reports` what every node said of that channel."""
    reports = sorted(outcome.closed.reports.items())
    return [
        asdict(decision)
        | {
            "reports": {
                node: {
                    "statistic": report.statistic[index],
                    "snr_db": report.snr_db[index],
                    "noise_db": report.noise_db[index],
                    "clipping": report.clipping,
                    "flags": report.flags,
                }
                for node, report in reports
            }
        }
        for index, decision in enumerate(outcome.decisions)
    ]
