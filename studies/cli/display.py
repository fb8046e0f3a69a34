"""What the command line shows: progress, and a short table at the end."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from ...core.launcher import launched_rank

if TYPE_CHECKING:
    from ..reporting.result import Result

_REDRAW_SECONDS = 0.1


@contextlib.contextmanager
def working(label: str) -> Iterator[Callable[[float], None]]:
    """A progress bar if someone is watching, and a word when compiling holds things up."""
    if launched_rank():  # only the first rank is heard
        yield lambda _: None
        return
    from rich.console import Console

    from ...core.jit.cache import on_compile

    def explain() -> None:
        on_compile.clear()
        print("Compiling for this kind of scenario; later runs will skip this.", file=sys.stderr, flush=True)

    on_compile.append(explain)
    console = Console(stderr=True)
    if not console.is_terminal:
        yield lambda _: None
        return
    from rich.progress import Progress

    # Not drawn by rich's own thread: a process that forked while that held the console could never print.
    with Progress(console=console, transient=True, auto_refresh=False) as bar:
        task, due = bar.add_task(label, total=1.0), 0.0

        def advance(share: float) -> None:
            nonlocal due
            bar.advance(task, share)
            if time.monotonic() > due:
                due = time.monotonic() + _REDRAW_SECONDS
                bar.refresh()

        yield advance


def show(result: "Result", folder: Path | None = None) -> None:
    if launched_rank():  # only the first rank has the tables
        return
    from rich.console import Console

    from ..reporting.summary_table import summary_table
    from .terminal_table import fitted_tables

    console = Console(width=None if sys.stdout.isatty() else 160)
    for table in fitted_tables(summary_table(result), console.width, keys=len(result.summary.get("varied", ())) or 1):
        console.print("", table)
    console.print()
    if "answer" in result.summary:
        print(result.summary["answer"])
    for note in result.summary.get("notes", []):
        print(f"Note: {note}")
    for warning in result.summary.get("warnings", []):
        print(f"Warning, {warning}", file=sys.stderr)
    if folder:
        print(f"Report: {folder / 'report.html'}")
