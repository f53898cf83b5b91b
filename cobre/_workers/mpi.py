"""Runs under `mpiexec`: rank 0 is the ordinary program, and the other ranks are its helpers."""

import os
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from cobre._errors import UsageError

_SIZE_VARIABLES = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")
"""The launcher nearest to us comes first: `mpiexec -n 1` may run inside a larger step of Slurm."""
_RANK_VARIABLE = "PMIX_RANK"
_SWITCH = "COBRE_MPI"
_ALONE = f"or set {_SWITCH}=off to run each process by itself"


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


def _announced() -> tuple[str, int] | None:
    """The variable in which a launcher says how many processes it started, and that number."""
    found = ((name, os.environ.get(name, "")) for name in _SIZE_VARIABLES)
    return next(((name, int(text)) for name, text in found if text.isascii() and text.isdigit()), None)


def _world() -> Any:
    """The communicator of the job that this process is to share, or None if it is on its own.

    Variables only say where to look. The communicator must bear them out, or every process would lead, and write.
    """
    announced = _announced()
    several = announced[1] > 1 if announced else _RANK_VARIABLE in os.environ
    if not several or os.environ.get(_SWITCH, "").lower() == "off":
        return None
    try:
        from mpi4py import MPI
        from mpi4py.util import pkl5
    except (ImportError, RuntimeError) as error:
        if announced is None and os.environ[_RANK_VARIABLE] == "0":
            return None  # perhaps the only process; if not, the others refuse
        raise UsageError(
            f"started by an MPI launcher, but mpi4py does not load ({str(error).splitlines()[0]}); "
            f"install the extra [mpi] and an MPI library, {_ALONE}"
        ) from None
    world = pkl5.Intracomm(MPI.COMM_WORLD)
    agrees = announced[1] == world.size if announced else os.environ[_RANK_VARIABLE] == str(world.rank)
    if not agrees:
        name = announced[0] if announced else _RANK_VARIABLE
        raise UsageError(
            f"{name} is {os.environ[name]}, but MPI sees {world.size} process(es); start the job with the launcher of "
            f"the MPI library that mpi4py uses (under Slurm, try srun --mpi=pmi2), {_ALONE}"
        )
    commands, folders = zip(*world.allgather((tuple(sys.argv[1:]), str(Path.cwd()))), strict=True)
    if len(set(commands)) > 1:
        return None  # each was given a job of its own
    if len(set(folders)) > 1:
        raise UsageError(f"the MPI ranks have one command but different working folders; start all in one, {_ALONE}")
    return world


@contextmanager
def job(make_helper: Callable[[], Callable[[bytes, Any], Any]]) -> Iterator[bool]:
    """Yields True at once, alone or on rank 0. The other ranks serve that one until it leaves, and then get False."""
    if (world := _world()) is None:
        yield True
        return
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
