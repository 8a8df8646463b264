"""How the checks of data gather their findings, and how checked data show them."""

from dataclasses import dataclass

from bayesgarch.support.findings import Finding, Severity, note_texts, warning_texts


class ReadLog(list[Finding]):
    """What was done and assumed (notes), and what may distort risk (warnings), in order."""

    def note(self, code: str, text: str, day: object = None) -> None:
        self.append(Finding.note(code, text, day))

    def warn(self, code: str, text: str, day: object = None) -> None:
        self.append(Finding.warning(code, text, day))

    @property
    def warned(self) -> list[Finding]:
        """The findings but for the notes."""
        return [each for each in self if each.severity is not Severity.NOTE]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CheckedData:
    """Data with the `findings` of their checks, which they also give as plain text."""

    findings: tuple[Finding, ...] = ()

    @property
    def notes(self) -> tuple[str, ...]:
        """What was done and assumed."""
        return tuple(note_texts(self.findings))

    @property
    def warnings(self) -> tuple[str, ...]:
        """What may distort the results."""
        return tuple(warning_texts(self.findings))
