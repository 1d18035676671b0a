"""Epochs against the truth, in simulated time. Each sample's value is the time it was taken."""

import numpy as np
import pytest

from coopsense.node.sources.base import Layout, Outage, SourceInfo
from coopsense.node.sources.radios.cutter import EpochCutter
from coopsense.node.sources.radios.driver import Chunk, RadioError
from coopsense.node.sources.radios.keeper import FIRST_RETRY_S, LONGEST_RETRY_S, next_retry_s
from coopsense.node.sources.radios.reception import Reception
from coopsense.node.sources.radios.stamping import Stamper

RATE_HZ = 2000
UTC_OFFSET_S = 1_800_000_000.037
# Block lengths at 250 kS/s: ours from rtl_sdr, and rtl_tcp's.
SHORT_S, LONG_S = 0.033, 0.524


class Rig:
    """A radio, the way from it, and the node's end. It also stands in for the driver."""

    info = SourceInfo("radio", live=True, rate_hz=RATE_HZ)
    dtype = np.dtype(np.float64)
    start_timeout_s = 2.5
    warm_up_s = 0.3

    def __init__(self, block_s=SHORT_S, ppm=0, jitter_s=0.002, queues=False, layout=None):
        self.queues = queues
        self.layout = layout or Layout(20, 10, 0.1)
        self.now = self.taken = 100.0
        self.utc_offset_s = UTC_OFFSET_S
        self.epochs, self.errors_s, self.spans_s, self.ages_s, self.outages = [], [], [], [], []
        self._block = round(block_s * RATE_HZ)
        self._ticks = np.repeat(np.arange(self._block + 1), 2) / (RATE_HZ * (1 + ppm * 1e-6))
        self._jitter_s = jitter_s
        self._rng = np.random.default_rng(4)
        self._cutter = EpochCutter(self.layout, RATE_HZ)
        self.reopen()

    def explain_silence(self):
        return "silent"

    def explain_rate(self, too_fast):
        return "too fast" if too_fast else "too slow"

    def reopen(self):
        self.reception = Reception(self, self.now, self.utc_offset_s)

    def run(self, seconds, link_speed=1000.0, pieces=1):
        """The link carries `link_speed` seconds of samples a second."""
        block_s = self._ticks[-1]
        for delay_s in self._rng.exponential(self._jitter_s, round(seconds / block_s)):
            data = (self.taken + self._ticks[:-2]).tobytes()
            self.taken += block_s
            self.now = max(self.now, self.taken + delay_s)
            size = len(data) // pieces + 1
            for at in range(0, len(data), size):
                self.now += block_s / link_speed / pieces
                self._hear(Chunk(data[at : at + size]))
        return self

    def _hear(self, chunk):
        for event in self.reception.hear(chunk, self.now, self.utc_offset_s):
            now = self.now + self.utc_offset_s
            for block in [event] if isinstance(event, Outage) else self._cutter.cut(event, now):
                if isinstance(block, Outage):
                    self.outages.append((len(self.epochs), block.reason))
                    continue
                assert block.values.shape[1] == 2 * self.layout.epoch_samples
                for epoch, row in enumerate(block.values, block.first_epoch):
                    start = epoch * self.layout.epoch_s
                    self.epochs.append(epoch)
                    self.errors_s.append(row[0] + self.utc_offset_s - start)
                    self.spans_s.append(row[-1] - row[0])
                    self.ages_s.append(now - start - self.layout.epoch_s)

    @property
    def missed(self):
        assert (np.diff(self.epochs) > 0).all()
        return self.epochs[-1] - self.epochs[0] + 1 - len(self.epochs)

    @property
    def worst_s(self):
        return np.abs(self.errors_s).max()


@pytest.mark.parametrize("ppm", [100, -100])
def test_hours_with_a_wrong_crystal_stay_on_the_grid(ppm):
    # By counting alone, it would end 1.08 s off.
    rig = Rig(LONG_S, ppm, layout=Layout(100, 10, 0.5)).run(3 * 3600)
    assert len(rig.epochs) > 3 * 7200 - 8
    assert rig.missed == 0
    assert np.abs(rig.errors_s[100:]).max() < 0.005
    assert not rig.outages


@pytest.mark.parametrize(("block_s", "pieces"), [(SHORT_S, 1), (0.128, 3), (LONG_S, 7)])
def test_an_epoch_comes_within_one_block_of_its_end(block_s, pieces):
    rig = Rig(block_s, 100).run(60, link_speed=50, pieces=pieces)
    assert rig.missed == 0
    assert max(rig.ages_s[10:]) < block_s + 0.03
    assert rig.worst_s < 0.02


def test_a_jittery_link_costs_no_epochs():
    rig = Rig(jitter_s=0.02).run(120)
    assert rig.missed == 0
    assert rig.worst_s < 0.04


@pytest.mark.parametrize(
    ("block_s", "lost_s"), [(SHORT_S, 0.05), (SHORT_S, 0.4), (SHORT_S, 30), (LONG_S, LONG_S)]
)
def test_lost_samples_are_a_gap_and_shift_no_epoch(block_s, lost_s):
    rig = Rig(block_s).run(10)
    rig.taken += lost_s
    rig.run(10)
    assert lost_s / 0.1 <= rig.missed <= (lost_s + 2 * block_s) / 0.1 + 3
    assert rig.worst_s < 0.01
    assert max(rig.spans_s) < 0.1, "no epoch may straddle the loss"


def test_many_small_losses_do_not_add_up():
    rig = Rig()
    for _ in range(200):
        rig.run(0.5).taken += 0.002
    assert rig.worst_s < 0.02
    assert rig.missed <= 5  # 0.4 s are gone in all, and no samples are made up for them


@pytest.mark.parametrize(("pause_s", "most_missed"), [(0.5, 0), (1.8, 11), (30, 295)])
def test_a_backlog_keeps_its_own_time_and_what_is_stale_is_dropped(pause_s, most_missed):
    rig = Rig(queues=True).run(5)
    rig.now += pause_s
    rig.run(pause_s + 5)
    assert rig.missed <= most_missed
    assert rig.worst_s < 0.01
    assert max(rig.ages_s) < 1


@pytest.mark.parametrize("link_speed", [1000, 20])
def test_a_stale_backlog_at_the_start_is_not_taken_for_the_present(link_speed):
    rig = Rig(queues=True)
    rig.taken -= 32
    rig.run(40, link_speed)
    assert len(rig.epochs) > 50
    assert rig.worst_s < 0.01


def test_a_queue_that_overflowed_shifts_no_epoch():
    rig = Rig().run(5)
    rig.now += 10
    rig.run(2).taken += 8
    rig.run(5)
    assert rig.worst_s < 0.01


@pytest.mark.parametrize("link_speed", [0.99, 0.9])
def test_a_link_that_is_a_little_too_slow_is_reopened_before_its_data_is_stale(link_speed):
    rig = Rig(queues=True).run(5)
    with pytest.raises(RadioError, match="too slow"):
        rig.run(100, link_speed)
    assert rig.worst_s < 0.6


@pytest.mark.parametrize(
    ("ppm", "words"), [(1e6, "about 4kS/s.*too fast"), (-5e5, "about 1kS/s.*too slow")]
)
def test_a_wrong_rate_is_measured_and_gives_no_epochs(ppm, words):
    rig = Rig(ppm=ppm)
    with pytest.raises(RadioError, match=words):
        rig.run(5)
    assert not rig.epochs


def test_the_clock_steps_forward_by_two_weeks():
    rig = Rig().run(5)
    rig.utc_offset_s += 14 * 86400
    rig.run(5)
    assert rig.missed == pytest.approx(14 * 864_000, abs=2)
    assert rig.worst_s < 0.01
    assert [reason for _, reason in rig.outages] == ["the system clock stepped forward 336 h"]


def test_a_small_step_back_is_waited_out():
    rig = Rig().run(5)
    rig.utc_offset_s -= 0.6
    rig.run(5)
    assert rig.missed <= 1
    assert rig.worst_s < 0.01
    assert "stepped back 600 ms" in rig.outages[0][1]


@pytest.mark.parametrize("while_closed", [False, True])
def test_epoch_numbers_run_backwards_only_after_saying_so(while_closed):
    rig = Rig().run(5)
    rig.utc_offset_s -= 3600
    if while_closed:
        rig.reopen()
    rig.run(5)
    (fall,) = np.flatnonzero(np.diff(rig.epochs) <= 0) + 1
    assert [at for at, reason in rig.outages if "start again lower" in reason] == [fall]
    assert len(rig.epochs) - fall > 40
    assert rig.worst_s < 0.01


@pytest.mark.parametrize(
    "layout", [Layout(1, 10, 0.0047), Layout(1, 10, 0.0053), Layout(2000, 10, 10)]
)
def test_epochs_that_are_short_long_or_do_not_fit_the_rate(layout):
    rig = Rig(ppm=-100, layout=layout).run(max(20, 6 * layout.epoch_s))
    assert len(rig.epochs) >= 4
    assert rig.missed == 0
    assert rig.worst_s < 0.01


def test_start_up_samples_are_dropped():
    rig = Rig().run(2)
    assert rig.epochs[0] * 0.1 - UTC_OFFSET_S > 100 + rig.warm_up_s


def test_silence_is_noticed_within_three_seconds():
    rig = Rig().run(2)
    assert rig.reception.hear(None, rig.now + 2 * LONG_S, UTC_OFFSET_S) == []
    with pytest.raises(RadioError, match="silent"):
        rig.reception.hear(None, rig.now + 2.1, UTC_OFFSET_S)


def test_i_and_q_never_swap_when_reads_end_between_them():
    stamper = Stamper(1000, np.dtype(np.uint8), warm_up_s=0.1)
    stream = bytes([1, 2] * 1000)
    runs = [
        run
        for at in range(0, len(stream) - 7, 7)
        for run in stamper.stamp(Chunk(stream[at : at + 7]), at / 2000, 0)
    ]
    values = np.concatenate([run.values for run in runs])
    assert len(values) > 1500
    assert (values.reshape(-1, 2) == [1, 2]).all()


def test_a_known_loss_needs_no_settling():
    stamper = Stamper(1000, np.dtype(np.uint8), warm_up_s=0)
    for tick in range(100):
        stamper.stamp(Chunk(bytes(20)), tick / 100, 0)
    (run,) = stamper.stamp(Chunk(bytes(20), lost=10), 1.01, 0)
    assert not run.joined
    assert run.start_time == pytest.approx(1.0)


def test_retries_back_off_and_start_afresh_after_a_good_run():
    waits = [0.0]
    for _ in range(7):
        waits.append(next_retry_s(waits[-1], was_open_s=0.1))
    assert waits[1:] == [0.25, 0.5, 1, 2, 4, 4, 4]
    assert next_retry_s(LONGEST_RETRY_S, was_open_s=60) == FIRST_RETRY_S
