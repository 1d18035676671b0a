import time
from contextlib import closing
from itertools import islice

import numpy as np

from coopsense.node.sources.base import IqEpochs, Layout
from coopsense.node.sources.sim import SimOptions, SimSource, SimulatedReceiver

COUNT = 20_000
# |correlation|^2 x COUNT is exponential for independent samples; this is its 1e-6 quantile.
CHANCE = np.sqrt(np.log(1e6) / COUNT)


def correlation(seeds, on):
    a, b = (
        SimulatedReceiver(name, SimOptions(seed, snr_db=60)).samples(5, COUNT, on)
        for name, seed in zip("ab", seeds, strict=True)
    )
    return abs(np.vdot(a, b)) / np.linalg.norm(a) / np.linalg.norm(b)


def test_nodes_with_one_seed_hear_one_signal_in_their_own_noise():
    assert correlation((1, 1), on=True) > 0.99
    assert correlation((1, 1), on=False) < CHANCE
    assert correlation((1, 2), on=True) < CHANCE


def test_the_transmitter_follows_its_cycle():
    options = SimOptions(on_s=0.2, off_s=0.3)
    assert [options.is_on(epoch, 0.1) for epoch in range(6)] == [1, 1, 0, 0, 0, 1]
    assert not SimOptions(on_s=0, off_s=0).is_on(0, 0.1)


def test_an_epoch_comes_once_it_has_ended_on_the_utc_grid():
    began = time.time()
    with closing(SimSource("a", SimOptions(), 1e4, None).blocks(Layout(20, 10, 0.02))) as blocks:
        for block in islice((b for b in blocks if isinstance(b, IqEpochs)), 3):
            assert began <= (block.first_epoch + 1) * 0.02 <= time.time()
