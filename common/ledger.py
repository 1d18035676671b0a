"""Counting what was refused or lost, and explaining it without flooding the log."""

from collections import Counter
from collections.abc import Callable

from coopsense.common.wire.messages import Refused

SUBJECTS_EXPLAINED = 20
NOTICES_PER_MINUTE = 60


class Ledger:
    def __init__(self, say: Callable[[str], None]) -> None:
        self.counts: Counter[str] = Counter()
        self.say = say
        self._explained: dict[str, set[str | None]] = {}
        self._minute = 0
        self._notices = 0

    def count(self, code: str, subject: str | None, explanation: str, amount: int = 1) -> None:
        """Count under `code`, and explain it the first time that it happens to `subject`."""
        self.counts[code] += amount
        explained = self._explained.setdefault(code, set())
        if subject in explained or len(explained) > SUBJECTS_EXPLAINED:
            return
        explained.add(subject)
        if len(explained) > SUBJECTS_EXPLAINED:
            explanation = "this affects many senders; the rest are only counted"
        self.say(f"[{code}] {explanation}")

    def refuse(self, refusal: Refused) -> None:
        sender = f"node {refusal.node}" if refusal.node else "a message"
        self.count(refusal.code, refusal.node, f"refused {sender}: {refusal}")

    def notice(self, text: str, now: float) -> None:
        """Tell of a change, such as a node joining, up to a limit for each minute."""
        if (minute := int(now // 60)) != self._minute:
            self._minute, self._notices = minute, 0
        self._notices += 1
        if self._notices <= NOTICES_PER_MINUTE:
            self.say(text)
        elif self._notices == NOTICES_PER_MINUTE + 1:
            self.say("many nodes are changing; no more such notices in this minute")

    def summarize(self) -> None:
        if self.counts:
            totals = ", ".join(f"{code} {count:,}" for code, count in sorted(self.counts.items()))
            self.say(f"refused or lost: {totals}")
