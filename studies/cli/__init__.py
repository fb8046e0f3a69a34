"""The command line. Each command is a thin call of a public function, imported late so that --help is quick."""

import contextlib
import gc
import io
import os
import sys
import warnings

import typer

from ...core.errors import AssumptionWarning, InputError
from ...core.launcher import launched_rank
from . import clean, fit, predict, simulate

app = typer.Typer(
    help="Simulate sensor networks that estimate and detect without a fusion centre.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (
    simulate.run,
    simulate.sweep,
    clean.clean,
    predict.predict,
    fit.fit,
    simulate.plan,
    simulate.papers,
    simulate.examples,
):
    app.command()(command)


def main() -> None:
    """Exit status: 0 done, 2 bad input, 1 anything else."""
    # Set before the libraries load: every rank would start a full BLAS pool, and a crowded MPICH would spin.
    for name in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    os.environ.setdefault("MPIR_CVAR_CH4_PROGRESS_THROTTLE", "true")
    os.environ.setdefault("MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a terminal may not know every letter of a name
    gc.set_threshold(100_000)  # imports make many objects and no garbage
    warnings.simplefilter("ignore", AssumptionWarning)  # they are printed under the result
    with contextlib.ExitStack() as stack:
        if launched_rank():
            silence = stack.enter_context(open(os.devnull, "w"))
            stack.enter_context(contextlib.redirect_stdout(silence))
            stack.enter_context(contextlib.redirect_stderr(silence))
        try:
            app()
        except InputError as error:
            print(error, file=sys.stderr)
            sys.exit(2)
        except MemoryError:
            print("There is not enough memory for this run.", file=sys.__stderr__)
            sys.exit(1)
        except SystemExit as stop:
            sys.exit(stop.code if stop.code in (None, 0, 2) else 1)
        finally:
            gc.freeze()  # spares a last, slow collection
