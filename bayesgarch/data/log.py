"""How the checks of data gather their findings, and how checked data show them."""

from dataclasses import dataclass, field

from bayesgarch.support.findings import Finding, Severity, untyped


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

    @property
    def notes(self) -> "_Texts":  # SWEEP
        return _Texts(self, "note")

    @property
    def warnings(self) -> "_Texts":  # SWEEP
        return _Texts(self, "warning")


class _Texts(list[str]):  # SWEEP
    def __init__(self, log: ReadLog, severity: str) -> None:
        super().__init__(each for each in log if each.severity == severity)
        self.log, self.severity = log, severity

    def append(self, text: str) -> None:
        self.log.extend(untyped([text], "data.old", self.severity))


class _Derived(tuple[str, ...]):  # SWEEP
    pass


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CheckedData:
    """Data with the `findings` of their checks, whose texts are the `notes` and `warnings`."""

    findings: tuple[Finding, ...] = ()
    notes: tuple[str, ...] = field(default=())  # SWEEP: to be properties
    warnings: tuple[str, ...] = field(default=())  # SWEEP

    def __post_init__(self) -> None:  # SWEEP
        found = list(self.findings)
        for texts, severity in ((self.notes, "note"), (self.warnings, "warning")):
            is_own = isinstance(texts, _Derived) and vars(texts)["of"] is type(self)
            found += [] if is_own else untyped(texts, "data.old", severity)
        log = ReadLog(dict.fromkeys(found))
        notes, warnings = _Derived(log.notes), _Derived(log.warned)
        vars(notes)["of"] = vars(warnings)["of"] = type(self)
        vars(self).update(findings=tuple(log), notes=notes, warnings=warnings)
