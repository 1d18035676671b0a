"""Setting up what a plan names: its transmitter, its feed, and a testbed's processes."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from pathlib import Path

import msgspec

from coopsense.common.places.position import Position
from coopsense.common.wire.addresses import Address, parse_address
from coopsense.common.wire.dialer import LinkSettings
from coopsense.common.wire.keys import KeyFolder
from coopsense.lab.emulator.control import EmulatorControl
from coopsense.lab.emulator.protocol import State
from coopsense.lab.processes import Children
from coopsense.lab.trials.commands import Commands
from coopsense.lab.trials.feed import Feed
from coopsense.lab.trials.plan import Prompt, Testbed, TrialPlan
from coopsense.lab.trials.stopping import Stopper
from coopsense.lab.trials.transmitters import (
    CommandTransmitter,
    EmulatedTransmitter,
    PromptTransmitter,
    Transmitter,
)

COMMAND_LOG = "commands.log"
_ANY_PORT = "127.0.0.1:0"


@dataclass(frozen=True)
class Rig:
    """What a trial works with. `check` raises if a process of its own has failed."""

    transmitter: Transmitter
    feed: Feed
    check: Callable[[], None] = lambda: None
    sites: Mapping[str, Position] = field(default_factory=dict)  # of a testbed's nodes
    remarks: Sequence[str] = ()  # its fusion center's latest, which the user does not see


def open_rig(plan: TrialPlan, folder: Path, stack: ExitStack, stopper: Stopper) -> Rig:
    """`stack` closes all but the transmitter, which is the runner's to close first."""
    network, switching = plan.network, plan.transmitter
    children = stack.enter_context(Children())
    decisions, control = network.decisions, None
    sites: dict[str, Position] = {}
    remarks: Sequence[str] = ()
    if plan.testbed:
        decisions, control, sites, remarks = _start_testbed(plan.testbed, children, stopper)
    assert decisions
    keys = KeyFolder(network.keys) if network.keys else None
    feed = stack.enter_context(closing(Feed(LinkSettings(decisions, network.key_name, keys))))
    transmitter: Transmitter
    if isinstance(switching, Commands):
        transmitter = CommandTransmitter(switching, folder / COMMAND_LOG)
    elif isinstance(switching, Prompt):
        transmitter = PromptTransmitter(plan.schedule.unit)
    else:
        control = switching.control or control
        assert control
        transmitter = EmulatedTransmitter(EmulatorControl(control))
    return Rig(transmitter, feed, children.check, sites, remarks)


def _start_testbed(
    testbed: Testbed, children: Children, stopper: Stopper
) -> tuple[Address, Address, dict[str, Position], Sequence[str]]:
    """Returns where decisions are published, the control port, and `Rig`'s sites and remarks."""
    extra = testbed.arguments
    emulator = children.start(
        "the emulator",
        *("emulate", "--receivers", testbed.nodes, "--bind", _ANY_PORT, "--control", _ANY_PORT),
        *("--json", *extra["emulate"]),
        read_output=True,
    )
    fusion = children.start(
        "the fusion center",
        *("fusion", "--bind", _ANY_PORT, "--publish", _ANY_PORT, *extra["fusion"]),
    )
    with stopper.at_once():
        listening = fusion.wait_for_remark(r"listening on (\S+)")[1]
        publishing = fusion.wait_for_remark(r"publishing on (\S+)")[1]
        while (line := emulator.read_line(0.05)) is None:
            children.check()
    state = msgspec.json.decode(line, type=State)
    sites = {}
    for number, receiver in enumerate(state.receivers, 1):
        name = f"node-{number:0{len(str(testbed.nodes))}}"
        wiring = ["--id", name, "--fusion", listening, "--source", receiver.source]
        if receiver.position:
            sites[name] = receiver.position
            wiring.append("--position={:.7f},{:.7f}".format(*receiver.position))
        children.start(name, "node", *wiring, *extra["node"])
    return parse_address(publishing), parse_address(state.control), sites, fusion.remarks
