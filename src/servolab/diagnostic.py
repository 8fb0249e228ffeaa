"""One thing that a fit, a check, a run or ``doctor`` has to tell the user."""

from dataclasses import dataclass
from typing import Literal

Grade = Literal["yes", "doubt", "no"]


def sentence(clause: str) -> str:
    """Reasons and warnings are clauses; this makes one stand alone."""
    return f"{clause[0].upper()}{clause[1:]}."


@dataclass(frozen=True)
class Diagnostic:
    """A statement with a grade: ``"yes"`` is fine, ``"doubt"`` may spoil the result, and ``"no"`` does.

    Attributes
    ----------
    subject : what it is about, in a word or two that a script can match.
    reason, remedy : what was seen, and what would mend it.
    """

    subject: str
    grade: Grade
    reason: str
    remedy: str = ""

    @property
    def text(self) -> str:
        return f"{self.reason}; {self.remedy}" if self.remedy else self.reason

    @property
    def code(self) -> str:
        """The subject, by its name in release 0.1."""
        return self.subject

    @property
    def fatal(self) -> bool:
        return self.grade == "no"

    def __str__(self) -> str:
        return self.text
