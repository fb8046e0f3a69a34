"""What the environment says about an MPI launcher and the machine."""

import os
from collections.abc import Collection

# SLURM_NTASKS is left out: a batch script has it without having launched anything.
_SIZES = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")
_RANKS = ("PMI_RANK", "OMPI_COMM_WORLD_RANK", "PMIX_RANK", "SLURM_PROCID")
_LOCAL_SIZES = ("MPI_LOCALNRANKS", "OMPI_COMM_WORLD_LOCAL_SIZE")


def _first_of(names: Collection[str]) -> int | None:
    return next((int(os.environ[name]) for name in names if os.environ.get(name, "").isdigit()), None)


def launched_size() -> int | None:
    """How many copies a launcher says it started, or None without a launcher."""
    size = _first_of(_SIZES)
    # A one-task Slurm step is as likely to be an interactive shell.
    return None if size == 1 and _first_of(_SIZES[:2]) is None else size


def launched_rank() -> int:
    return (_first_of(_RANKS) or 0) if launched_size() else 0


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def crowded() -> bool:
    """Whether this machine runs more ranks than it has cores."""
    return (_first_of(_LOCAL_SIZES) or 1) > cores()
