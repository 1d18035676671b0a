"""What an output is."""

from collections.abc import Sequence

from coopsense.common.events import Event
from coopsense.common.results import Outcome
from coopsense.fusion.status import Snapshot


class Output:
    """Called from the deciding thread, so whatever may be slow belongs in another one.

    What it is given is never changed afterwards, and may be handed on.
    """

    def decided(self, outcomes: Sequence[Outcome], events: Sequence[Event]) -> None:
        """New decisions in epoch order, and the events that they began or ended."""

    def observed(self, snapshot: Snapshot) -> None:
        """The state of the network, every 0.5 to 2 s, also while no node is there."""

    def close(self) -> None:
        """Called once, on every way out."""
