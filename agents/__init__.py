"""The sensor agent, the protocols that it speaks, and the engines that run it."""

from typing import TYPE_CHECKING

from ..core.exports import on_demand

if TYPE_CHECKING:
    from .custom import Agent, Reading, register_filter, register_protocol

__all__ = ["Agent", "Reading", "register_filter", "register_protocol"]

__getattr__, __dir__ = on_demand(__name__, {"custom": __all__})
