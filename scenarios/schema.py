"""The keys of a scenario file."""

from collections.abc import Mapping
from typing import Any

from pydantic import Field, SerializeAsAny, TypeAdapter, field_validator, model_validator

from ..agents.protocols import PROTOCOLS
from ..agents.protocols.base import GossipOptions
from ..core.options import Options, choose, refusal
from ..estimators.filters import FILTERS
from ..estimators.local import FilterOptions
from ..network.radio import RadioOptions
from . import limits
from .detection_options import DetectionOptions
from .faults import FaultOptions
from .graphs import NetworkOptions
from .models import MODELS
from .models.base import ModelOptions
from .replay import DataOptions
from .sites import Sensor, SensorPattern

FORMAT = 1


class Settings(Options):
    version: int = FORMAT
    title: str = ""
    seed: int = Field(default=0, ge=0)
    epochs: int | None = Field(default=None, ge=1, le=limits.EPOCHS)
    trials: int = Field(default=1, ge=1, le=limits.TRIALS)
    warmup: int = Field(default=0, ge=0)
    record: bool = True
    model: SerializeAsAny[ModelOptions] | None = None
    gossip: SerializeAsAny[GossipOptions] = Field(default_factory=dict, validate_default=True)
    filter: SerializeAsAny[FilterOptions] = Field(default_factory=dict, validate_default=True)
    network: NetworkOptions = Field(default_factory=NetworkOptions)
    radio: RadioOptions = Field(default_factory=RadioOptions)
    faults: FaultOptions = Field(default_factory=FaultOptions)
    detection: DetectionOptions | None = None
    data: DataOptions | None = None
    sensors: list[Sensor] | SensorPattern = Field(default_factory=SensorPattern)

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

    @field_validator("model", mode="before")
    @classmethod
    def _model(cls, given: Any) -> ModelOptions | None:
        return None if given is None else choose(MODELS, given, "kind", "linear")

    @field_validator("gossip", mode="before")
    @classmethod
    def _protocol(cls, given: Any) -> GossipOptions:
        return choose(PROTOCOLS, given, "protocol", "m-gikf")

    @field_validator("filter", mode="before")
    @classmethod
    def _filter(cls, given: Any) -> FilterOptions:
        return choose(FILTERS, given, "kind", "kalman")

    @field_validator("sensors", mode="before")
    @classmethod
    def _one_form(cls, given: Any) -> Any:
        # Choosing the form here keeps the other one's complaints out of the message.
        if isinstance(given, list):
            return TypeAdapter(list[Sensor]).validate_python(given)
        return SensorPattern.model_validate(given)
