"""Saves a policy as training goes."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from cobre._errors import OutputError
from cobre._policy.policy import Policy

_SAVING_SHARE = 0.02
_LONGEST_WAIT_SECONDS = 5.0


@contextmanager
def checkpointing(save: Callable[[Policy], None]) -> Iterator[Callable[[Policy], None]]:
    """Yields what to call after each iteration. It saves each time, unless that would slow training down.

    However the block ends, the last finished iteration is saved.
    """
    unsaved: list[Policy] = []
    not_before = 0.0

    def flush() -> None:
        nonlocal not_before
        began = time.perf_counter()
        if unsaved:
            save(unsaved[0])
            unsaved.clear()
        not_before = began + min((time.perf_counter() - began) / _SAVING_SHARE, _LONGEST_WAIT_SECONDS)

    def after_each(done: Policy) -> None:
        unsaved[:] = [done]
        if time.perf_counter() >= not_before:
            flush()

    try:
        yield after_each
    except BaseException:
        with suppress(OutputError):  # the first error is the one to report, and the last checkpoint stands
            flush()
        raise
    flush()
