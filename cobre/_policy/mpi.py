"""Runs under `mpiexec`: rank 0 is the ordinary program, and the other ranks are its helpers."""

import os
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from cobre._errors import UsageError

_SIZE_VARIABLES = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE")


class _Ranks:
    def __init__(self, world: Any) -> None:
        self.world = world
        self.count = world.size - 1
        self.busy = False

    def hand_out(self, shared: bytes, shares: Sequence[Any]) -> None:
        self.busy = True
        self.world.bcast(shared)
        self.world.scatter([None, *shares])

    def collect(self) -> list[Any]:
        results = list(self.world.gather(None)[1:])
        self.busy = False
        return results

    def dismiss(self) -> None:
        """An exchange that was cut short cannot be taken up again. The checkpoint is saved by now."""
        if self.busy:
            print("interrupted; go on with --resume", file=sys.stderr, flush=True)
            self.world.Abort(130)


_job: list[_Ranks] = []


def helpers() -> _Ranks | None:
    return _job[0] if _job else None


def launched() -> bool:
    """Whether a launcher started this process as one of several."""
    if any(os.environ.get(name, "1") != "1" for name in _SIZE_VARIABLES):
        return True
    return "PMIX_RANK" in os.environ and os.environ.get("SLURM_STEP_NUM_TASKS") != "1"


@contextmanager
def job(make_helper: Callable[[], Callable[[bytes, Any], Any]]) -> Iterator[bool]:
    """Yields True on rank 0 at once. The other ranks serve it until it leaves, and then get False."""
    try:
        from mpi4py import MPI
        from mpi4py.util import pkl5
    except (ImportError, RuntimeError) as error:
        raise UsageError(
            f"started by an MPI launcher, but mpi4py does not load ({str(error).splitlines()[0]}); "
            "install the extra [mpi] and an MPI library"
        ) from None
    world = pkl5.Intracomm(MPI.COMM_WORLD)
    if world.rank:
        helper = make_helper()
        try:
            while (shared := world.bcast(None)) is not None:
                world.gather(helper(shared, world.scatter(None)))
        except BaseException as error:
            print(f"error: MPI rank {world.rank} failed: {error!r}; go on with --resume", flush=True)
            world.Abort(3)
        yield False
        return
    _job.append(_Ranks(world))
    try:
        yield True
    finally:
        _job.pop().dismiss()
        world.bcast(None)
