"""A user's compiled protocol: a NamedTuple that follows `Rules`, as the built-in ones do."""

import collections
import inspect
from typing import Any

import numpy as np

from ...core.errors import InputError
from ...core.jit.memory import length
from ...estimators.models.linear import estimate_length
from ...network.schedules import random_contacts
from ...network.traffic import AGGREGATE
from ..protocols.base import ProtocolSetup, Rules, Setting
from ..protocols.neighbours import all_links
from .fingerprint import fingerprint

_STEPS = ("prepare", "speak", "listen", "fuse")


def is_rules(kind: Any) -> bool:
    return isinstance(kind, type) and issubclass(kind, tuple) and hasattr(kind, "_fields")


def check_rules(kind: Any) -> None:
    if not kind._fields:
        raise InputError(f"{kind.__name__} needs at least one field.")
    for step in _STEPS:
        wanted, given = list(inspect.signature(getattr(Rules, step)).parameters), getattr(kind, step, None)
        if not inspect.isfunction(given) or list(inspect.signature(given).parameters) != wanted:
            raise InputError(f"{kind.__name__} needs the method {step}({', '.join(wanted)}).")


def compiled_setup(name: str, kind: Any, settings: dict[str, Any], setting: Setting, strict: bool) -> ProtocolSetup:
    size = setting.model.size
    if hasattr(kind, "of"):
        rules = kind.of(setting.topology.graph.copy(), length(size), **settings)  # other runs share the original
    else:
        rules = kind(**settings)
    if not isinstance(rules, kind):
        raise InputError(f"{kind.__name__}.of returned {rules!r:.60}, but must return a {kind.__name__}.")
    for field, value in rules._asdict().items():
        if not _is_plain(value):
            raise InputError(f"{kind.__name__}.{field} is {value!r:.60}, but must be a number or an array of numbers.")
    room = getattr(rules, "room", estimate_length(size))
    if not isinstance(room, int | np.integer) or room < 0:
        raise InputError(f"{kind.__name__}.room is {room!r:.60}, but must be a whole number, at least 0.")
    if getattr(kind, "every_link", False):
        schedule = all_links(setting, name, [AGGREGATE], most=None)
    else:
        schedule = random_contacts(setting.topology, {AGGREGATE: setting.rate}, strict)
    return ProtocolSetup(_twin(kind)(*rules), schedule, int(room), bool(getattr(rules, "takes_late", False)))


def _is_plain(value: Any) -> bool:
    if type(value) is tuple:
        return all(map(_is_plain, value))
    return isinstance(value, np.ndarray | np.generic | int | float) and np.asarray(value).dtype.kind in "biuf"


def _twin(kind: Any) -> Any:
    """The same class under a name that follows its code, in this module.

    The cache knows a class by its name and its file's relative imports. That says too little of a user's class, and
    a class in a script or a notebook cannot be found again by name at all.
    """
    bare = collections.namedtuple(kind.__name__, kind._fields)  # type: ignore[misc]
    methods = {name: one for name, one in inspect.getmembers(kind, inspect.isfunction) if not hasattr(bare, name)}
    name = "_".join([kind.__name__, *kind._fields, fingerprint(list(methods.values()))])
    if name not in globals():
        globals()[name] = type(name, (bare,), methods)
    return globals()[name]
