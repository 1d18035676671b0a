"""Made-up reports and recordings."""

import numpy as np

from coopsense.common.results import ClosedEpoch, Timeline
from coopsense.common.wire.messages import VERSION, Plan, Report
from coopsense.fusion.lineup import Lineup

LIVE = Plan(live=True, epoch_s=0.1)
RECORDED = Plan(live=False, epoch_s=0.1)


def make_report(node, epoch, statistic=0.0, plan=LIVE, **fields):
    """A report that is sent as its epoch ends. `statistic` is one value, or one per channel."""
    values = tuple(statistic) if isinstance(statistic, tuple | list) else (statistic,)
    unknown = (None,) * len(values)
    sent = (epoch + 1) * plan.epoch_s if plan.live else None
    defaults = {"boot": 1, "seq": epoch, "sent": sent, "snr_db": unknown, "noise_db": unknown}
    return Report(v=VERSION, id=node, epoch=epoch, plan=plan, statistic=values, **defaults | fields)


def close_epoch(epoch, statistics, absent=(), plan=RECORDED, **fields):
    """A closed epoch from each node's statistic, by name."""
    reports = {
        node: make_report(node, epoch, value, plan, **fields) for node, value in statistics.items()
    }
    return ClosedEpoch(Timeline(plan), epoch, reports, list(absent))


def mixed_epoch(epoch, nodes, absent=None, **fields):
    """A closed epoch from each node's (plan, statistic), and each absent node's plan, by name.

    All must have one epoch length.
    """
    lineup = Lineup()
    for node, plan in ({node: plan for node, (plan, _) in nodes.items()} | (absent or {})).items():
        epoch_s = lineup.enrol(node, plan)
    reports = {
        node: make_report(node, epoch, value, plan, **fields)
        for node, (plan, value) in nodes.items()
    }
    return lineup.close(epoch_s, epoch, reports)


def null_statistics(seed, shape):
    """What nodes send on noise alone."""
    return np.maximum(np.random.default_rng(seed).standard_normal(shape), 0) ** 2


def write_recording(path, seed, samples, burst=(0, 0)):
    """cu8 noise of 8 steps rms on each rail, which is 6 dB stronger during `burst`."""
    values = np.random.default_rng(seed).normal(0, 8, (samples, 2))
    values[slice(*burst)] *= 2
    (values + 127.4).round().clip(0, 255).astype(np.uint8).tofile(path)
    return path
