"""Stages that overlap give what they would one after another, errors included, and hold only a few items."""

import threading
from functools import partial
from itertools import count, islice

import pytest

from indus_prob.errors import InputError
from indus_prob.threads import map_in_threads, read_ahead

STAGES = [read_ahead, partial(map_in_threads, int), partial(map_in_threads, int, threads=3)]


@pytest.mark.parametrize("stage", STAGES)
@pytest.mark.parametrize("length", [0, 1, 2, 50])
def test_every_item_comes_in_order_and_before_the_error(stage, length):
    def failing():
        yield from range(length)
        raise InputError("cut short")

    assert list(stage(range(length))) == list(range(length))
    received = []
    with pytest.raises(InputError, match="cut short"):
        received.extend(stage(failing()))
    assert received == list(range(length))


def test_a_failed_call_ends_the_results_in_its_place():
    received = []
    with pytest.raises(ZeroDivisionError):
        received.extend(map_in_threads(lambda number: 6 // (3 - number), range(9), threads=2))
    assert received == [2, 3, 6]


@pytest.mark.parametrize("stage", STAGES)
def test_a_stream_that_is_left_has_read_little_and_leaves_no_thread(stage):
    threads = set(threading.enumerate())
    endless = count()
    stream = stage(endless)
    assert list(islice(stream, 10)) == list(range(10))
    stream.close()
    assert next(endless) <= 14
    assert set(threading.enumerate()) <= threads
