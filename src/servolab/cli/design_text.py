"""A design as the terminal shows it, for ``design`` and ``tune``."""

from servolab.cli.output import aligned
from servolab.design.result import Design
from servolab.views.check_text import step_sentence, support_sentence
from servolab.views.controller_text import controller_cells
from servolab.views.design_text import detail_rows, metric_rows, verdict


def described(design: Design, verbose: bool = False) -> str:
    """The other methods' own results are what they are used for, so those are always shown."""
    details = design.details.rows() if design.details and design.method != "routh" else []
    parts = [
        verdict(design),
        aligned(controller_cells(design.controller).items()),
        "\n".join(filter(None, (step_sentence(design.check), support_sentence(design.check)))),
        aligned(metric_rows(design)),
        aligned(detail_rows(design) if verbose else details),
    ]
    return "\n\n".join(part for part in parts if part)
