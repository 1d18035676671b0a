"""Made-up air cut into epochs, and a quick way to sense it. The tests use these too."""

from pathlib import Path

import numpy as np

from coopsense.common.channels import Channel
from coopsense.common.laws.null_law import threshold
from coopsense.common.results import ClosedEpoch, Timeline
from coopsense.common.wire.messages import Plan
from coopsense.fusion.rule import Rule
from coopsense.lab.air import waveforms
from coopsense.node.reporter import Reporter
from coopsense.node.sensing.options import SensingOptions
from coopsense.node.sensing.sensor import Sensor
from coopsense.node.sources.base import IqEpochs, Layout, PowerEpochs, SourceInfo

RATE_HZ = 250e3
WINDOW, WINDOWS = 64, 8
EPOCH = WINDOW * WINDOWS
CHANNEL = Channel(50e3, 31.25e3)


def white(rng, epochs, power=1.0, epoch=EPOCH):
    """Complex Gaussian noise of shape (epochs, samples)."""
    return waveforms.white(rng, epochs * epoch).reshape(epochs, epoch) * np.float32(np.sqrt(power))


def narrow(rng, epochs, channel, power=1.0, epoch=EPOCH):
    """A Gaussian signal that fills a channel."""
    band = channel.low_hz / RATE_HZ, channel.high_hz / RATE_HZ
    scale = np.float32(np.sqrt(power * RATE_HZ / channel.width_hz))
    return waveforms.band_noise(rng, epochs * epoch, *band).reshape(epochs, epoch) * scale


def tone(epochs, offset_hz, power=1.0, epoch=EPOCH):
    samples = waveforms.tone(epochs * epoch, offset_hz / RATE_HZ)
    return samples.reshape(epochs, epoch) * np.float32(np.sqrt(power))


def wandering_gain(rng, epochs, reach_db=3.0, period=200):
    """An amplitude per epoch: a random walk, folded to stay within +-`reach_db`."""
    walk = rng.uniform(0, 4) + rng.normal(0, 4 / np.sqrt(period), epochs).cumsum()
    return (10 ** (reach_db * (abs(walk % 4 - 2) - 1) / 20)).astype(np.float32)[:, None]


def read_cu8(path: Path, epoch=EPOCH):
    values = (np.fromfile(path, np.uint8).astype(np.float32) - 127.5) / 128
    samples = values.view(np.complex64)
    return samples[: len(samples) // epoch * epoch].reshape(-1, epoch)


def make_sensor(
    epoch=EPOCH, windows=WINDOWS, live=False, say=lambda _: None, rate_hz=RATE_HZ, **options
):
    info = SourceInfo("receiver", live=live, rate_hz=rate_hz)
    layout = Layout(epoch // windows, windows, epoch / rate_hz)
    return Sensor(info, layout, SensingOptions(**options), say)


def as_blocks(samples, epochs_per_block=256, first_epoch=0):
    values = np.ascontiguousarray(samples, np.complex64).view(np.float32)
    for first in range(0, len(values), epochs_per_block):
        yield IqEpochs(first_epoch + first, values[first : first + epochs_per_block])


def sense(samples, **options):
    """One node's statistics, of shape (epochs, channels), as the node's own code makes them."""
    sensor = make_sensor(samples.shape[1], **options)
    return np.concatenate([scores.statistic for scores in sensor.run(as_blocks(samples))])


def alarms(statistics, pfa=0.01):
    """The fusion of nodes along the first axis: 1, 0, or NaN where no node has a statistic."""
    nodes = np.sum(~np.isnan(statistics), axis=0)
    levels = np.array([np.nan, *(threshold(n, pfa) for n in range(1, len(statistics) + 1))])
    return np.where(nodes, np.nansum(statistics, axis=0) > levels[nodes], np.nan)


def group_rate(statistics, size, groups=1000, pfa=0.01):
    """The share of judged epochs with an alarm, over random groups of these nodes."""
    rng = np.random.default_rng(0)
    picks = (rng.choice(len(statistics), size, replace=False) for _ in range(groups))
    return float(np.mean([np.nanmean(alarms(statistics[pick], pfa)) for pick in picks]))


def sense_energies(energies, looks=None, windows=1, live=False, **options):
    """As `sense`, from one energy per window; an epoch lasts 100 ms."""
    info = SourceInfo("receiver", "power", live=live, looks=looks, row_s=0.1 / windows)
    sensor = Sensor(info, Layout(None, windows, 0.1), SensingOptions(**options), lambda _: None)
    results = sensor.run([PowerEpochs(0, energies.reshape(-1, windows, 1))])
    return np.concatenate([scores.statistic for scores in results])


def searched_rates(nodes, size, calibrate, groups=1000, pfas=(1e-2, 1e-3, 1e-4)):
    """As `group_rate`, through the fusion rule itself, which also settles steps of gain."""
    plan, rng = Plan(False, EPOCH / RATE_HZ), np.random.default_rng(0)
    reports = []
    for index, samples in enumerate(nodes):
        reporter = Reporter(str(index), 1, plan)
        results = make_sensor(calibrate=calibrate).run(as_blocks(samples))
        reports.append([r for scores in results for r in reporter.reports(scores)][calibrate:])
    p_values = []
    for _ in range(groups):
        picked = [reports[index] for index in rng.choice(len(nodes), size, replace=False)]
        epochs = [
            ClosedEpoch(Timeline(plan), each[0].epoch, {r.id: r for r in each}, [])
            for each in zip(*picked, strict=True)
        ]
        p_values += [outcome.decisions[0].p_value for outcome in Rule().decide(epochs)]
    return [float(np.mean(np.array(p_values) < pfa)) for pfa in pfas]
