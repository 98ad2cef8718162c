"""Lost samples, from the listener's queue to a recording and back through the replay radio."""

import time
from collections import deque

import numpy as np
import pytest

from sdr_link.radios import Block, Listener, Radio, load_config, open_radio
from sdr_link.recordings import Break, Metadata, write_recording
from signals import RATE, on_air

RAMP = np.arange(4000, dtype=np.complex64)


class Script(Radio):
    """A live radio that yields the blocks that a test puts in its `script`, until None."""

    def _open(self):
        self.script = deque([Block(np.ones(4, np.complex64))])

    def _transmit(self, bursts, hold):
        pytest.fail("it only receives")

    def _receive(self):
        while block := self.script.popleft() if self.script else Block(np.zeros(0, np.complex64)):
            yield block
            time.sleep(0.001)


@pytest.mark.parametrize(("overflows", "lost_samples"), [(False, 12), (True, None)])
def test_the_block_after_a_drop_says_how_much_was_lost(overflows, lost_samples, wait_until):
    samples = np.ones(6, np.complex64)
    with Script(load_config("replay"), transmit=False, receive=True) as radio, Listener(radio, 8) as listener:
        radio.script += [Block(samples), Block(samples[:0], after_gap=overflows), Block(samples)]
        wait_until(lambda: listener.dropped_samples == 12)
        blocks = iter(listener)
        assert not next(blocks).after_gap
        radio.script += [Block(samples[:2]), Block(samples[:2]), None]
        marks = [(block.after_gap, block.lost_samples) for block in blocks if len(block.samples)]
    assert marks == [(True, lost_samples), (False, None)]


def test_a_recording_with_gaps_says_so_when_it_is_read(cli, default):
    burst = on_air(b"hello", default, esn0_db=25)
    write_recording("air.sigmf-meta", [burst, burst], Metadata(RATE, breaks=[Break(len(burst), 5000)]))
    assert cli("receive", "--radio", "replay", "--address", "air.sigmf-meta", "--record", "copy.sigmf-meta").status == 0
    run = cli("decode", "copy.sigmf-meta", "--json")
    assert len(run.json) == 2
    assert f"lost samples in 1 place(s): before sample {len(burst)} (5000 lost)" in run.err


def test_a_replay_has_the_gaps_that_the_air_had(tmp_path):
    breaks = (Break(500, 30), Break(1524, None), Break(3000, 0, 917e6))
    write_recording(tmp_path / "a.sigmf-meta", [RAMP], Metadata(1e6, breaks=breaks))
    with open_radio("replay", receive=True, address=str(tmp_path / "a.sigmf-meta"), buffer_samples=1024) as radio:
        blocks = list(radio.receive())
    assert np.array_equal(np.concatenate([block.samples for block in blocks]), RAMP)
    after_gaps = [(block.samples[0], block.lost_samples) for block in blocks if block.after_gap]
    assert after_gaps == [(500, 30), (1524, None), (3000, 0)]
