"""The seeded order and lengths of a trial's bursts and silences."""

import random
from dataclasses import dataclass


@dataclass(frozen=True)
class Step:
    level: float | None  # None is silence
    hold_s: float


@dataclass(frozen=True)
class Schedule:
    levels: tuple[float, ...]
    unit: str
    on_s: float
    off_s: float
    repeats: int
    jitter: float
    guard_s: float
    seed: int

    @property
    def bursts(self) -> int:
        return self.repeats * len(self.levels)

    @property
    def duration_s(self) -> float:
        """Without the time that switching takes."""
        return self.bursts * self.on_s + (self.bursts + 1) * self.off_s

    @property
    def scored_silence_s(self) -> float:
        return (self.bursts + 1) * (self.off_s - 2 * self.guard_s)

    def steps(self) -> list[Step]:
        """Silences and bursts in turn, with a silence at both ends.

        Each repeat sends every level once, in a new order, so that a drift does not look like an
        effect of the level. Silences vary, so that nothing periodic stays in step with the trial.
        """
        # Python promises the same `random()` for a seed in every release, but not `shuffle`.
        draw = random.Random(self.seed).random
        order = [
            level
            for _ in range(self.repeats)
            for level in sorted(self.levels, key=lambda _: draw())
        ]
        # Pairs of opposite changes keep the total length exact.
        changes = [self.jitter * draw() for _ in range((self.bursts + 1) // 2)]
        changes += [-change for change in changes] + [0.0] * ((self.bursts + 1) % 2)
        changes.sort(key=lambda _: draw())
        spare_s = self.off_s - 2 * self.guard_s
        silences = [Step(None, round(self.off_s + change * spare_s, 6)) for change in changes]
        steps = silences[:1]
        for level, silence in zip(order, silences[1:], strict=True):
            steps += [Step(level, self.on_s), silence]
        return steps


def level_text(level: float, unit: str = "") -> str:
    """A level as commands get it and people read it: 10, not 10.0."""
    return f"{level + 0.0:.12g} {unit}".strip()
