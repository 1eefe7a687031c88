import itertools
import threading

import pytest
from hypothesis import given, strategies as st

from gridscan.arrays.tasks import Grain, in_tasks, run_on_threads


@given(st.integers(0, 5000), st.integers(1, 300), st.integers(1, 900), st.integers(1, 5))
def test_parts_cover_every_point_once_and_keep_to_their_size(size, least, most, threads):
    parts = []
    in_tasks(parts.append, size, Grain(least, most), threads)
    assert sorted(at for part in parts for at in range(part.start, part.stop)) == list(range(size))
    assert all(0 < part.stop - part.start <= most for part in parts)


def test_items_are_worked_on_side_by_side():
    meeting, seen = threading.Barrier(3, timeout=60), set()
    run_on_threads(lambda _: (meeting.wait(), seen.add(threading.get_ident())), range(9), 3)
    assert len(seen) == 3


@pytest.mark.parametrize("threads", [1, 3])
def test_a_failure_ends_the_work_on_every_thread(threads):
    def task(item):
        if item == 50:
            raise OSError("the disk is full")

    with pytest.raises(OSError, match="disk is full"):
        run_on_threads(task, itertools.count(), threads)
    assert not [each for each in threading.enumerate() if each.name.startswith("gridscan")]
