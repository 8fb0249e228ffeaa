"""A design as the terminal shows it, for ``design`` and ``tune``."""

from servolab.cli.output import aligned
from servolab.design.result import Design
from servolab.views.design_text import comparison_rows, detail_rows, verdict


def described(design: Design) -> str:
    parts = [verdict(design), aligned(comparison_rows(design)), aligned(detail_rows(design))]
    return "\n\n".join(part for part in parts if part)
