"""The options that settle what a table leaves ambiguous."""

import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Literal, dataclass_transform

from pydantic import BaseModel, ConfigDict, Field, field_validator

from ...core.errors import InputError
from ...core.options import Options, refusal, validated

if TYPE_CHECKING:
    from pydantic._internal._model_construction import ModelMetaclass
else:
    ModelMetaclass = type(BaseModel)

Texts = tuple[str, ...] | None
Names = str | Texts
_DIRECTIVES = set("aAbBdfGHIjmMpSuUVwWyYzZ")
NUMERIC_FORMATS = ("excel", "number")
DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


@dataclass_transform(kw_only_default=True, field_specifiers=(Field,))
class _Refusing(ModelMetaclass):
    """Raises InputError in place of pydantic's error. An `__init__` would also run, and mislead, inside a scenario."""

    def __call__(cls: Any, **given: Any) -> Any:
        return validated(cls, given)


class TableOptions(Options, metaclass=_Refusing):
    """What the reader should not work out for itself. Most files need none of these."""

    model_config = ConfigDict(strict=False, coerce_numbers_to_str=True)

    encoding: str | None = Field(default=None, description="Text encoding, such as cp1250.")
    delimiter: str | None = Field(default=None, description="What separates columns: one character, 'tab' or 'space'.")
    decimal: Literal[".", ","] | None = Field(default=None, description="The decimal mark: '.' or ','.")
    sheet: str | None = Field(default=None, description="Worksheet of an xlsx file: its name, or its number from 1.")
    header: int | None = Field(default=None, ge=0, description="The line with the column names; 0 if there is none.")
    time_column: Names = Field(default=None, description="The column of times, or each part; 'none': rows are epochs.")
    sensor_column: Names = Field(default=None, description="A column of sensor names; 'none' for a wide table.")
    columns: Texts = Field(default=None, description="A column that holds readings. Default: all.")
    missing: Texts = Field(default=None, description="A further mark of a missing reading, such as -9999.")
    date_order: Literal["dmy", "mdy", "ymd"] | None = Field(default=None, description="In dates: dmy, mdy or ymd.")
    timezone: str | None = Field(default=None, description="Zone of the logger's clock, such as Europe/Prague.")
    duplicates: Literal["first", "last", "mean"] | None = Field(
        default=None, description="Which of a sensor's readings at one time to keep: first, last or mean."
    )
    step: str | None = Field(default=None, description="Length of an epoch, such as 30min, 1 month, or a number.")
    time_format: str | None = Field(default=None, description="Of times: like '%d.%m.%y %Hh%M', or excel, or number.")
    am_pm: Texts = Field(default=None, description="The word for AM, and then that for PM.")
    where: Texts = Field(default=None, description="Keep only the rows with COLUMN=VALUE.")
    xy_columns: Texts = Field(default=None, description="The column of x, and then that of y.")
    lonlat_columns: Texts = Field(default=None, description="The column of longitudes, and then that of latitudes.")

    @property
    def time_codes(self) -> str:
        """The option time_format, if it is for strptime."""
        return "" if self.time_format in NUMERIC_FORMATS else self.time_format or ""

    @field_validator("columns", "missing", mode="before")
    @classmethod
    def _one_or_many(cls, value: Any) -> Any:
        return (value,) if isinstance(value, str | int | float) else value

    @field_validator("time_column", "sensor_column", mode="before")
    @classmethod
    def _names(cls, value: Any) -> Any:
        names = list(value) if isinstance(value, list | tuple) else [value]
        if value is not None and not (names and all(isinstance(name, str | int) for name in names)):
            raise refusal(f"is {value!r:.60}, but must be the name of a column, or a list of names.")
        return names[0] if len(names) == 1 else value

    @field_validator("am_pm", "xy_columns", "lonlat_columns", mode="before")
    @classmethod
    def _two(cls, value: Any) -> Any:
        pair = value[0] if isinstance(value, list | tuple) and len(value) == 1 else value
        pair = [name.strip() for name in pair.split(",")] if isinstance(pair, str) else pair
        if value is not None and not (isinstance(pair, list | tuple) and len(pair) == 2 and pair[0] != pair[1]):
            raise refusal(f"is {value!r:.60}, but must be two different names.")
        return pair

    @field_validator("where", mode="before")
    @classmethod
    def _conditions(cls, value: Any) -> Any:
        if isinstance(value, Mapping):
            return [f"{name}={cell}" for name, cell in value.items()]
        conditions = [value] if isinstance(value, str) else value
        if isinstance(conditions, list | tuple) and not all("=" in str(condition) for condition in conditions):
            raise refusal(f"is {value!r:.60}, but must be written COLUMN=VALUE.")
        return conditions

    @field_validator("time_format")
    @classmethod
    def _directives(cls, value: str | None) -> str | None:
        codes = re.findall("%(.?)", (value or "").replace("%%", ""))
        if value not in (None, *NUMERIC_FORMATS) and not 0 < len(codes) == len(_DIRECTIVES.intersection(codes)):
            raise refusal(f"is {value!r:.60}, but must be excel, number, or codes as in '%d.%m.%Y %H:%M', each once.")
        return value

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
