"""A fit in words, the same in a terminal and in a report."""

from servolab.identify.physical import UNITS, Physical
from servolab.identify.result import Identification
from servolab.model.units import RIG_COMMAND_UNIT

Row = tuple[str, str, str, str]
"""A figure's name, value, interval and unit."""


def fit_sentence(found: Identification) -> str:
    """The verdict, and how closely the model follows the data."""
    if found.trust == "unusable":
        return f"The fit is unusable: {found.concerns[0].reason}."
    held_out = "" if found.held_out_fit is None else f", and {found.held_out_fit:.1f} % on held-out data"
    apart = ", unexplained stretches apart" * any(run.unexplained for run in found.runs)
    return (
        f"The fit is {found.trust}: {found.fit:.1f} %{apart}. "
        f"With sensor noise smoothed away it is {found.smoothed_fit:.1f} %{held_out}."
    )


def fit_rows(found: Identification) -> list[Row]:
    """The figures. An unusable fit has none that are worth reading."""
    estimate = found.estimate
    if found.trust == "unusable" or estimate is None:
        return []
    command = "" if found.command_unit in (None, RIG_COMMAND_UNIT) else str(found.command_unit)
    gain = f"{found.speed_unit or 'speed'} per {command or 'unit of command'}"
    units = {"gain": gain, "time_constant": "s", "delay": "s", "dead_zone": command}
    rows = [
        _row(name, getattr(estimate, name), str(interval), units[name.removeprefix("reverse_")])
        for name, interval in found.intervals.items()
    ]
    return rows + [_row("second_lag", estimate.second_lag, "", "s")] * bool(estimate.second_lag)


def physical_rows(physical: Physical) -> list[Row]:
    return [_row(name, physical.values[name], str(physical.intervals[name]), UNITS[name]) for name in UNITS]


def _row(name: str, value: float, interval: str, unit: str) -> Row:
    return name.replace("_", " "), f"{value:.4g}", interval, unit
