"""The keys of a scenario file."""

import functools
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from pydantic import Field, SerializeAsAny, TypeAdapter, ValidationInfo, field_validator, model_validator

from ..agents.protocols import PROTOCOLS
from ..agents.protocols.base import GossipOptions
from ..core.options import Options, Positive, choose, refusal
from ..estimators.filters import FILTERS
from ..estimators.filters.base import FilterOptions
from ..network.radio import RadioOptions
from . import limits
from .detection_options import DetectionOptions
from .graphs import NetworkOptions
from .mobility import MobilityOptions
from .models import MODELS
from .models.base import ModelOptions
from .sites import Sensor, SensorPattern
from .worlds.faults import FaultOptions
from .worlds.replay import DataOptions

if TYPE_CHECKING:
    from .tables import Readings

FORMAT = 1


class Choice(NamedTuple):
    """A table whose other keys depend on the value of one."""

    key: str
    kinds: Mapping[str, type[Options]]
    default: str


CHOICES = {
    "model": Choice("kind", MODELS, "linear"),
    "gossip": Choice("protocol", PROTOCOLS, "m-gikf"),
    "filter": Choice("kind", FILTERS, "kalman"),
}


class Settings(Options):
    version: int = FORMAT
    title: str = ""
    seed: int = Field(default=0, ge=0)
    epochs: int | None = Field(default=None, ge=1, le=limits.EPOCHS)
    trials: int = Field(default=1, ge=1, le=limits.TRIALS)
    warmup: int = Field(default=0, ge=0)
    record: bool = True
    lost_distance: Positive | None = None
    model: SerializeAsAny[ModelOptions] | None = None
    gossip: SerializeAsAny[GossipOptions] = Field(default_factory=dict, validate_default=True)
    filter: SerializeAsAny[FilterOptions] = Field(default_factory=dict, validate_default=True)
    network: NetworkOptions = Field(default_factory=NetworkOptions)
    mobility: MobilityOptions | None = None
    radio: RadioOptions = Field(default_factory=RadioOptions)
    faults: FaultOptions = Field(default_factory=FaultOptions)
    detection: DetectionOptions | None = None
    data: DataOptions | None = None
    sensors: list[Sensor] | SensorPattern = Field(default_factory=SensorPattern)

    @property
    def step(self) -> float | None:
        """The time that an epoch lasts, if the model states it."""
        return self.model.step if self.model else None

    def readings(self) -> "Readings | None":
        """Those of a replay, with a row for each epoch."""
        return self.data.read(self.step, self.sensors) if self.data else None

    @model_validator(mode="wrap")
    @classmethod
    def _readable(cls, given: Any, proceed: Any) -> Any:
        version = given.get("version", FORMAT) if isinstance(given, Mapping) else FORMAT
        if version != FORMAT:
            raise refusal(
                f"is {version!r}, but this release reads version {FORMAT}. A later file needs a later release.",
                key="version",
            )
        return proceed(given)

    @field_validator(*CHOICES, mode="before")
    @classmethod
    def _of_its_kind(cls, given: Any, info: ValidationInfo) -> Options:
        key, kinds, default = CHOICES[str(info.field_name)]
        return choose(kinds, given, key, default)

    @field_validator("sensors", mode="before")
    @classmethod
    def _one_form(cls, given: Any) -> Any:
        # Choosing the form here keeps the other one's complaints out of the message.
        if isinstance(given, list):
            return _listed_sensors().validate_python(given)
        return SensorPattern.model_validate(given)


@functools.cache
def _listed_sensors() -> TypeAdapter[list[Sensor]]:
    return TypeAdapter(list[Sensor])


def table_keys() -> dict[str, list[str]]:
    """The keys that each table takes, in any of its kinds. The top level is the table ""."""
    classes: dict[str, list[type[Options]]] = {
        "": [Settings],
        "sensors": [SensorPattern],
        "network": [NetworkOptions],
        "mobility": [MobilityOptions],
        "radio": [RadioOptions],
        "faults": [FaultOptions],
        "detection": [DetectionOptions],
        "data": [DataOptions],
    }
    classes |= {table: list(choice.kinds.values()) for table, choice in CHOICES.items()}
    return {table: [*{key: None for kind in kinds for key in kind.model_fields}] for table, kinds in classes.items()}
