"""The options that settle what a table leaves ambiguous."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Literal

from pydantic import ConfigDict, Field, field_validator

from ...core.errors import InputError
from ...core.options import Options, refusal

DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


class TableOptions(Options):
    """What the reader should not work out for itself. Most files need none of these."""

    model_config = ConfigDict(strict=False, coerce_numbers_to_str=True)

    encoding: str | None = Field(default=None, description="Text encoding, such as cp1250.")
    delimiter: str | None = Field(default=None, description="What separates columns: one character, 'tab' or 'space'.")
    decimal: Literal[".", ","] | None = Field(default=None, description="The decimal mark: '.' or ','.")
    sheet: str | None = Field(default=None, description="Worksheet of an xlsx file: its name, or its number from 1.")
    header: int | None = Field(default=None, ge=0, description="The line with the column names; 0 if there is none.")
    time_column: str | None = Field(default=None, description="The column of times; 'none' if rows are epochs.")
    sensor_column: str | None = Field(default=None, description="The column of sensor names; 'none' for a wide table.")
    columns: tuple[str, ...] | None = Field(default=None, description="A column that holds readings. Default: all.")
    missing: tuple[str, ...] | None = Field(
        default=None, description="A further mark of a missing reading, such as -9999."
    )
    date_order: Literal["dmy", "mdy", "ymd"] | None = Field(
        default=None, description="Order in dates: dmy, mdy or ymd."
    )
    timezone: str | None = Field(default=None, description="Zone of the logger's clock, such as Europe/Prague.")
    duplicates: Literal["first", "last", "mean"] | None = Field(
        default=None, description="Which of a sensor's readings at one time to keep: first, last or mean."
    )
    step: str | None = Field(default=None, description="Length of an epoch, such as 30min, 1 month, or a number.")

    @field_validator("columns", "missing", mode="before")
    @classmethod
    def _one_or_many(cls, value: Any) -> Any:
        return (value,) if isinstance(value, str | int | float) else value

    @field_validator("delimiter")
    @classmethod
    def _one_character(cls, value: str | None) -> str | None:
        if value is None:
            return None
        value = DELIMITER_NAMES.get(value.lower(), value)
        if len(value) != 1 or value in '"\r\n\0':
            raise refusal(f"is {value!r}, but must be one character other than a quote, or 'tab' or 'space'.")
        return value


def checked_options(options: TableOptions | None) -> TableOptions:
    if not isinstance(options, TableOptions | None):
        raise InputError(f"options is {options!r:.60}, but must be a TableOptions, such as TableOptions(decimal=',').")
    return options or TableOptions()


def option(name: str) -> str:
    """An option as a message names it, for both a scenario file and the command line."""
    return f"the option {name} (--{name.replace('_', '-')})"


@contextmanager
def without_options() -> Iterator[None]:
    """Around the reading of a file for which the user cannot give options, so that errors do not only offer one."""
    try:
        yield
    except InputError as error:
        if not any(option(name) in str(error) for name in TableOptions.model_fields):
            raise
        raise InputError(
            f"{error} Here the options reach only the readings, so save this table as plain CSV in UTF-8."
        ) from None
