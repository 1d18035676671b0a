"""The result of one check."""

from dataclasses import dataclass, replace
from typing import Literal

from coopsense.common.errors import CoopsenseError

Status = Literal["ok", "warn", "fail", "skip"]


@dataclass(frozen=True)
class Finding:
    check: str
    status: Status
    detail: str
    cure: str | None = None


def failure(check: str, error: CoopsenseError) -> Finding:
    """An error's line is the cause, a semicolon, and the cure."""
    detail, _, cure = str(error).partition("; ")
    return Finding(check, "fail", detail, cure or None)


def warning(check: str, remark: str) -> Finding:
    return replace(failure(check, CoopsenseError(remark)), status="warn")
