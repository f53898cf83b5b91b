"""A progress bar on the terminal's error stream."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Protocol


class Advance(Protocol):
    def __call__(self, steps: int, note: str = "") -> None: ...


@contextmanager
def bar(shown: bool, title: str, total: int, done: int = 0) -> Iterator[Advance]:
    """Where the stream is a file, as in a batch job, a plain line now and then takes the bar's place."""
    if not shown:
        yield lambda steps, note="": None
        return
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn

    console = Console(stderr=True)
    columns = title, BarColumn(), MofNCompleteColumn(), TimeElapsedColumn(), "{task.description}"
    with Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal, refresh_per_second=4
    ) as progress:
        task = progress.add_task("", total=total, completed=done)
        last_line = progress.get_time()

        def advance(steps: int, note: str = "") -> None:
            nonlocal last_line
            progress.update(task, advance=steps, description=note)
            if not console.is_terminal and progress.get_time() - last_line > 10:
                last_line = progress.get_time()
                console.print(f"{title} {progress.tasks[0].completed:.0f}/{total} {note}", markup=False)

        yield advance
