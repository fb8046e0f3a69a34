"""The errors and warnings that users meet."""

import traceback
from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Bad input. The message says where, what, and what to do."""


class CannotRun(InputError):
    """A sound scenario whose protocol does not fit its budget or its filter. A sweep notes it and goes on."""


class AssumptionWarning(UserWarning):
    """The run goes ahead, but something that the theory or the statistics rely on does not hold."""


def suggestion(word: str, choices: Iterable[str]) -> str:
    """The nearest right spelling of `word`, or else the choices, as the end of an error message."""
    names = list(choices)
    nearest = get_close_matches(word.lower(), names, n=1)
    if nearest:
        return f"Did you mean '{nearest[0]}'?"
    return f"Choose from: {listing(names, most=16)}."


def listing(names: Iterable[str], most: int = 6) -> str:
    """Names for a message, cut short where there are many."""
    names = list(names)
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def failing_line(error: BaseException, file: str | None) -> int | None:
    """The last line of a user's file that the error came through."""
    passed = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == file]
    return passed[-1] if passed else None


def in_full(value: float) -> str:
    """A number that a user gave, or a limit, for a message: rounded, the two could look equal."""
    return repr(float(value)).removesuffix(".0")


def rounded(value: float, *, beside: float) -> str:
    """A computed number for a message: three digits, or as many as keep it on its side of the limit `beside`."""
    for digits in range(3, 17):
        short = float(f"{value:.{digits}g}")
        if (short < beside, short > beside) == (value < beside, value > beside):
            return in_full(short)
    return in_full(value)
