"""Checks on single values, so that every refusal is worded alike."""

from servolab.errors import InputError

_LARGEST = 1e100  # so that a product of a few cannot overflow


def require_finite(**values: float | None) -> None:
    """Refuse NaN and infinity. None, for "not given", passes here and in the other checks."""
    for name, value in values.items():
        if value is not None and not abs(value) <= _LARGEST:
            raise InputError(f"{name} must be a finite number within ±{_LARGEST:g}, not {value}")


def require_positive(**values: float | None) -> None:
    require_finite(**values)
    for name, value in values.items():
        if value is not None and value <= 0:
            raise InputError(f"{name} must be above zero, not {value:g}")


def require_not_negative(**values: float | None) -> None:
    require_finite(**values)
    for name, value in values.items():
        if value is not None and value < 0:
            raise InputError(f"{name} must be zero or more, not {value:g}")


def require_between(low: int, high: int, **values: int | None) -> None:
    for name, value in values.items():
        if value is not None and not low <= value <= high:
            raise InputError(f"{name} must be from {low:,} to {high:,}, not {value}")
