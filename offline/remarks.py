"""What a job tells the user beside its results."""

from collections.abc import Callable


class Remarks:
    """Says each thing once, though many receivers or processes come upon it."""

    def __init__(self, listener: Callable[[str], None]) -> None:
        self.listener = listener
        self._said: set[str] = set()

    def say(self, remark: str) -> None:
        if remark not in self._said:
            self._said.add(remark)
            self.listener(remark)
