"""The fusion center's side of a replay: one stream of reports per node, with flow control."""

import time
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from coopsense.common.alignment import shared_local_origin, shared_origin
from coopsense.common.errors import CoopsenseError
from coopsense.common.ledger import Ledger
from coopsense.common.results import ClosedEpoch, Timeline
from coopsense.common.text import plural
from coopsense.common.wire.messages import (
    VERSION,
    Credit,
    Done,
    Leave,
    Offer,
    Plan,
    Refused,
    Report,
    Start,
    Status,
    check_node_id,
)
from coopsense.fusion.inbox import Inbox, Letter
from coopsense.fusion.merge import merge_reports

WINDOW = 512  # reports that a node may be ahead of the decisions
GIVE_UP_S = 15.0
_WAIT_S = 0.1
_FAREWELL_S = 2.0


@dataclass
class _Player:
    route: bytes
    offer: Offer
    heard_at: float
    queue: deque[Report] = field(default_factory=deque)
    received: int = 0
    last_epoch: int = -1
    ended: bool = False


class Replay:
    """`idle` is called before each wait for messages, and may raise to end the replay."""

    def __init__(self, inbox: Inbox, nodes: int, ledger: Ledger, idle: Callable[[], None]) -> None:
        self._inbox = inbox
        self._listener = inbox.listener
        self._wanted = nodes
        self._ledger = ledger
        self._idle = idle
        self._players: dict[str, _Player] = {}
        self._started = False

    def epochs(self, first_letters: list[Letter]) -> Iterator[ClosedEpoch]:
        self._take(first_letters)
        while len(self._players) < self._wanted:
            self._pump()
        self._started = True
        recordings = tuple(player.offer.recording for player in self._players.values())
        origins = shared_origin(recordings), shared_local_origin(recordings)
        template = Timeline(Plan(False, None), *origins)
        for player in self._players.values():
            self._listener.send(player.route, Start(VERSION, recordings))
            self._listener.send(player.route, Credit(VERSION, WINDOW))
        streams = [self._stream(self._players[name]) for name in sorted(self._players)]
        yield from merge_reports(streams, self._players, template, self._ledger)

    def finish(self, error: str | None) -> None:
        """Tell the nodes that the replay is over, and stay until they have read that and left."""
        for player in self._players.values():
            self._listener.send(player.route, Done(VERSION, error))
        staying, give_up_at = set(self._players), time.monotonic() + _FAREWELL_S
        while staying and time.monotonic() < give_up_at:
            letters = self._inbox.read(_WAIT_S)
            staying -= {message.id for _, message in letters if isinstance(message, Leave)}

    def _stream(self, player: _Player) -> Iterator[Report]:
        while player.queue or not player.ended:
            if not player.queue:
                self._pump()
                if not (player.queue or self._inbox.listener.backlog):
                    self._check_alive(player)
                continue
            report = player.queue.popleft()
            if (report.seq + 1) % (WINDOW // 2) == 0:
                self._listener.send(player.route, Credit(VERSION, report.seq + 1 + WINDOW))
            yield report

    def _check_alive(self, player: _Player) -> None:
        if time.monotonic() - player.heard_at > GIVE_UP_S:
            raise CoopsenseError(
                f"node {player.offer.id} has been silent for {GIVE_UP_S:g} s in mid-replay; "
                "see why it stopped, and start the replay again"
            )

    def _pump(self) -> None:
        self._idle()
        self._take(self._inbox.read(_WAIT_S))

    def _take(self, letters: list[Letter]) -> None:
        for route, message in letters:
            try:
                self._handle(route, message)
            except Refused as refusal:
                self._listener.refuse(route, refusal)

    def _handle(self, route: bytes, message: Report | Status | Offer | Leave) -> None:
        now = time.monotonic()
        player = self._players.get(message.id)
        if player is None or player.offer.boot != message.boot:
            if isinstance(message, Offer):
                self._join(route, message, player, now)
            elif not isinstance(message, Leave):
                reason = "this fusion center runs a replay; start another one for live nodes"
                raise Refused("plan", reason, message.id)
            return
        player.route, player.heard_at = route, now
        if isinstance(message, Report):
            self._queue(player, message)
        elif isinstance(message, Leave) and not self._started:
            del self._players[message.id]
            self._ledger.notice(f"node {message.id} left before the replay began", now)
        elif isinstance(message, Leave):
            if message.error or message.reports != player.received:
                problem = message.error or "reports were lost on the way; start the replay again"
                raise CoopsenseError(f"node {message.id} stopped: {problem}")
            player.ended = True

    def _join(self, route: bytes, offer: Offer, namesake: _Player | None, now: float) -> None:
        try:
            check_node_id(offer.id)
        except CoopsenseError as error:
            raise Refused("malformed", str(error)) from None
        if namesake and (self._started or now - namesake.heard_at < 2):
            reason = "another node has this id; give each node its own --id"
            raise Refused("duplicate_id", reason, offer.id)
        if not namesake and len(self._players) >= self._wanted:
            reason = (
                f"the replay has its {plural(self._wanted, 'node')}; "
                "start the fusion center with --nodes N to wait for more"
            )
            raise Refused("too_many_nodes", reason, offer.id)
        self._players[offer.id] = _Player(route, offer, now)
        count = f"{len(self._players)} of {self._wanted}"
        self._ledger.notice(f"node {offer.id} is ready to replay ({count})", now)

    def _queue(self, player: _Player, report: Report) -> None:
        if report.seq < player.received:
            raise Refused("duplicate", "it sent a report twice; the first is used", report.id)
        if (
            report.seq > player.received
            or report.epoch <= player.last_epoch
            or len(player.queue) > WINDOW
        ):
            raise CoopsenseError(
                f"reports of node {report.id} were lost or came out of turn; start the replay again"
            )
        player.queue.append(report)
        player.received, player.last_epoch = report.seq + 1, report.epoch
