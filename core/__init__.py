"""What every layer stands on: errors, array types, compilation and lazy exports."""

from .errors import AssumptionWarning, InputError

__all__ = ["AssumptionWarning", "InputError"]
