"""The command line. Each command is a thin call of a public function, imported late so that --help is quick."""

import gc
import io
import os
import sys
import warnings
from typing import Annotated

import typer

from ...core.errors import AssumptionWarning, InputError
from . import diagnose, inspection, simulate, user_data
from .launched import on_first_rank, one_voice, rank_0_is_unaware, together

_INTERRUPTED = 130  # typer's status after Ctrl-C
_ON_ALL_RANKS = (simulate.run, simulate.sweep, simulate.plan)

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    simulate.run,
    simulate.sweep,
    simulate.plan,
    inspection.inspect,
    user_data.clean,
    diagnose.diagnose,
    user_data.predict,
    user_data.fit,
    simulate.papers,
    simulate.examples,
):
    app.command(short_help=(command.__doc__ or "").partition("\n")[0])(
        command if command in _ON_ALL_RANKS else on_first_rank(command)
    )


def _print_version(asked: bool) -> None:
    if asked:
        from ...version import __version__

        print(f"gossipsense {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Simulate sensor networks that estimate and detect without a fusion centre."""


def _dispatch() -> None:
    try:
        app()
    except SystemExit as stop:
        if stop.code == _INTERRUPTED:
            raise KeyboardInterrupt from None
        if stop.code:
            sys.exit(2 if stop.code == 2 else 1)


def main() -> None:
    """Exit status: 0 done, 2 bad input, 1 anything else."""
    # Set before the libraries load: every rank would start a full BLAS pool, and a crowded MPICH would spin.
    for name in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    os.environ.setdefault("MPIR_CVAR_CH4_PROGRESS_THROTTLE", "true")
    os.environ.setdefault("MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a terminal may not know every letter of a name
    gc.set_threshold(500_000)  # imports make some 350,000 objects, and no garbage
    warnings.simplefilter("ignore", AssumptionWarning)  # they are printed under the result
    with one_voice():
        try:
            with together(sys.argv[1:]):
                _dispatch()
        except (InputError, ChildProcessError) as error:
            print(error, file=sys.__stderr__ if rank_0_is_unaware() else sys.stderr)
            sys.exit(2 if isinstance(error, InputError) else 1)
        except MemoryError:
            print("There is not enough memory for this run.", file=sys.__stderr__)
            sys.exit(1)
        except KeyboardInterrupt:
            print("Interrupted.", file=sys.stderr)
            sys.exit(1)
        finally:
            gc.freeze()  # spares a last, slow collection
