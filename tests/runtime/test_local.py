import subprocess
import sys
import threading
import time

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxcrs
from jaxcrs.runtime import local
from jaxcrs.runtime.checkpoints import Buffered, DiskStore, MemoryStore
from jaxcrs.runtime.job import Job
from jaxcrs.stacking.passes import feeding
from tests.support import OPTIONS, SMALL_MODEL, assert_same_bits, regular


def test_one_thread_gives_the_same_bits(small, small_result, monkeypatch):
    seen, put = set(), Buffered.put
    monkeypatch.setattr(Buffered, "put", lambda *given: (seen.add(threading.current_thread().name), put(*given)))
    assert_same_bits(jaxcrs.stack(small, **OPTIONS, threads=1), small_result)
    assert seen == {"jaxcrs_0"}
    with pytest.raises(jaxcrs.JaxcrsError, match="--threads"):
        jaxcrs.stack(small, **OPTIONS, threads=0)


def test_a_block_that_shows_late_is_waited_for(tmp_path):
    with pytest.raises(jaxcrs.JaxcrsError, match="missing"):
        DiskStore(tmp_path).get("cmp", 0)
    store = DiskStore(tmp_path, patience=30)
    threading.Timer(0.3, store.put, ("cmp", 0, [np.arange(3.0)])).start()
    np.testing.assert_array_equal(store.get("cmp", 0)[0], [0, 1, 2])


def test_blocks_are_written_meanwhile_and_only_the_latest_are_held():
    may_write, block = threading.Event(), [np.ones(2**18, np.float32)]

    class Slow(MemoryStore):
        def put(self, name, number, arrays):
            assert may_write.wait(60)
            super().put(name, number, [values.copy() for values in arrays])

    with Buffered(behind := Slow(), mebibytes=2) as store:
        store.put("cmp", 0, block)
        assert store.has("cmp", 0) > behind.has("cmp", 0)
        may_write.set()
        for number in (1, 2):
            store.put("cmp", number, block)
        assert [store.get("cmp", number) is block for number in range(3)] == [False, True, True]
    assert len(behind.blocks) == 3


def test_a_block_that_cannot_be_written_ends_the_run(tmp_path):
    with pytest.raises(jaxcrs.JaxcrsError, match="Cannot write"), Buffered(DiskStore(tmp_path / "gone"), 2) as store:
        store.put("cmp", 0, [np.ones(3, np.float32)])


def test_outcomes_do_not_pile_up_behind_a_slow_reader():
    begun = []
    outcomes = local.on_local_devices(begun.append, range(1000), 2)
    next(outcomes)
    time.sleep(0.1)
    assert len(begun) <= 8
    assert len(list(outcomes)) == 999


@given(st.lists(st.sets(st.integers(0, 30)), max_size=30), st.integers(1, 4))
def test_items_run_once_each_and_after_their_inputs(wishes, threads):
    inputs = {item: {other for other in wish if other > item} for item, wish in enumerate(wishes)}
    done = []

    def work(item):
        assert inputs[item] & set(inputs) <= set(done)
        done.append(item)
        return item

    assert sorted(local.when_ready(work, inputs, threads)) == sorted(done) == list(inputs)


def test_the_first_item_that_is_ready_goes_first():
    inputs = {"late 0": ["early 0", "early 1"], "late 1": ["early 1", "early 2"]} | {f"early {n}": [] for n in range(3)}
    assert list(local.when_ready(str, inputs, 1)) == ["early 0", "early 1", "late 0", "early 2", "late 1"]


@pytest.mark.slow
@pytest.mark.parametrize("events", [1, 2])
def test_a_long_line_is_read_once_and_few_blocks_are_kept(monkeypatch, events):
    survey = SMALL_MODEL.survey(*regular(1536, range(-275, 276, 50)), samples=160, noise=0.2)
    read, kept, prestack, made = [], [], feeding.prestack, feeding.Feeder._made
    monkeypatch.setattr(feeding, "prestack", lambda *own: (read.append(own[1][1].start), prestack(*own))[1])

    # At its worst: the rehearsal comes when the blocks that are kept are all still needed.
    due, rehearsed, rehearse = threading.Event(), threading.Event(), Job.rehearse
    monkeypatch.setattr(Job, "rehearse", lambda job: (due.wait(300), rehearse(job), rehearsed.set()))

    def counting(feeder, *rest):
        if len(read) >= 6 and not due.is_set():
            due.set()
            assert rehearsed.wait(300)
        kept.append(sum(map(len, list(feeder._kept.values()))))
        return made(feeder, *rest)

    monkeypatch.setattr(feeding.Feeder, "_made", counting)
    jaxcrs.stack(survey, **OPTIONS, events=events, threads=1)
    read = [start for start in read if start >= 0]  # a rehearsal's block lies beyond the grid
    assert len(read) == len(set(read)) >= 24
    assert max(kept) <= 18


@pytest.mark.slow
def test_fourier_transforms_on_every_core_do_not_wait_for_each_other():
    """On JAX 0.11, two that share out their work can hang for ever."""
    script = """
import os
hasattr(os, "sched_setaffinity") and os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:2])
import jax.numpy as jnp, numpy as np
from jaxcrs.runtime.local import on_local_devices
from jaxcrs.runtime.programs import run
def filtered(traces):
    parts = [jnp.fft.irfft(jnp.fft.rfft(traces + k, 512)) for k in range(2)]
    return [part @ np.ones((512, 64), np.float32) for part in parts], parts[0] * parts[1]
traces = np.ones((256, 326), np.float32)
assert len(list(on_local_devices(lambda _: run(filtered, traces) and None, range(1000), 2))) == 1000
"""
    subprocess.run([sys.executable, "-c", script], check=True, timeout=60)
