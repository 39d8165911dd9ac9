"""Overlapping the stages of a stream. Threads serve, since Arrow, NumPy and torch release the interpreter's lock.

The caller's thread keeps whatever may wait or run for long, so that a signal or a closed pipe ends it at once. Only a
few items are under way at a time, and an error comes out where it would without threads.
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import copy_context
from itertools import islice
from typing import TypeVar

from indus_prob.errors import InputError

Item = TypeVar("Item")
Result = TypeVar("Result")


def read_ahead(items: Iterable[Item]) -> Iterator[Item]:
    """Yield the items, and make the next in a thread while the caller uses the last. None of them may be None."""
    remaining = iter(items)
    item = next(remaining, None)
    with ThreadPoolExecutor(1) as pool:
        while item is not None:
            coming = pool.submit(copy_context().run, lambda: next(remaining, None))
            yield item
            item = coming.result()


def map_in_threads(function: Callable[[Item], Result], items: Iterable[Item], threads: int = 1) -> Iterator[Result]:
    """Do as `map` does, but call the function in other threads while the caller's makes the next items.

    The first result does not wait for a second item. If the items end in an `InputError`, the results of the earlier
    ones come before it.
    """
    remaining = iter(items)
    yield from map(function, islice(remaining, 1))
    pending: deque[Future[Result]] = deque()
    failure = None
    with ThreadPoolExecutor(threads) as pool:
        while True:
            try:
                pending.append(pool.submit(function, next(remaining)))
            except StopIteration:
                break
            except InputError as error:
                failure = error
                break
            if len(pending) > threads:
                yield pending.popleft().result()
        for future in pending:
            yield future.result()
    if failure:
        raise failure
