"""Starting a fusion center and simulated nodes."""

import re

from support.processes import wait_for

# The statistic is exact on simulated noise, and a short window costs little.
SIM = ("--source", "sim", "--window", 50, "--statistic", "calibrated")


def address_of(process):
    """Where a process listens, once it does."""

    def announced():
        match = re.search(r"listening on (tcp://\S+)", process.errors)
        assert match or process.poll() is None, process.errors
        return match

    return wait_for(announced)[1]


def start_fusion(processes, *flags, bind="tcp://127.0.0.1:0", **options):
    fusion = processes.start("fusion", "--json", "--bind", bind, *flags, **options)
    return fusion, address_of(fusion)


def start_sim(processes, name, address, *flags, **options):
    return processes.start("node", "--id", name, "--fusion", address, *SIM, *flags, **options)


def next_decision(process, **fields):
    """The first decision from now on that has these fields."""
    seen = len(process.records())

    def found():
        return next((d for d in process.records()[seen:] if fields.items() <= d.items()), None)

    return wait_for(found)
