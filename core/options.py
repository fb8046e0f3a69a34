"""The base of every table of a scenario file, and the wording of its errors."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator
from pydantic_core import PydanticCustomError

from .errors import InputError, suggestion

Probability = Annotated[float, Field(ge=0, le=1)]
Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]


class Options(BaseModel):
    """Typed, immutable settings that refuse unknown keys."""

    model_config = ConfigDict(frozen=True, strict=True, allow_inf_nan=False, defer_build=True)

    users_code: ClassVar[str] = ""
    """The source file of a kind that a user registered."""

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        for key in given if isinstance(given, Mapping) else ():
            if key not in cls.model_fields:
                raise refusal(f"is not a known key. {suggestion(str(key), cls.model_fields)}", key=str(key))
        return given


Chosen = TypeVar("Chosen", bound=BaseModel)


def refusal(message: str, key: str = "") -> PydanticCustomError:
    """An error for a validator to raise, about `key` of the table that it checks."""
    return PydanticCustomError("refused", "{message}", {"message": message, "key": key})


def choose(kinds: Mapping[str, type[Chosen]], given: Any, key: str, default: str) -> Chosen:
    """Validate a table with the class that its `key` names.

    Keys of the other kinds are passed over, so that one file can be swept over all kinds.
    """
    if not isinstance(given, Mapping):
        raise refusal("must be a table.")
    name = given.get(key, default)
    if not isinstance(name, str) or name not in kinds:
        raise refusal(f"is {name!r}, which is not known. {suggestion(str(name), kinds)}", key=key)
    foreign = {field for kind in kinds.values() for field in kind.model_fields} - set(kinds[name].model_fields)
    return kinds[name].model_validate({k: v for k, v in given.items() if k not in foreign} | {key: name})


def validated(kind: type[Chosen], given: Any) -> Chosen:
    """`given` as a `kind`, or an InputError about the first thing wrong with it."""
    try:
        return kind.model_validate(given)
    except ValidationError as failure:
        error = failure.errors()[0]
    path = [*error["loc"], error.get("ctx", {}).get("key", "")]
    place = "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in path if step != "").lstrip(".")
    if error["type"] == "refused":
        raise InputError(f"{place} {error['msg']}".strip())
    if error["type"] == "missing":
        raise InputError(f"{place} is missing.")
    wanted = "must be a table" if error["type"] == "model_type" else error["msg"].replace("Input should", "must")
    raise InputError(f"{place} is {repr(error['input']):.60}, but {wanted[0].lower()}{wanted[1:]}.")
