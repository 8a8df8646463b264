"""`bayesgarch inspect`. It imports no PyMC."""

from bayesgarch.cli.options import AsJson, File, FileOptions, given
from bayesgarch.cli.output import finish


def inspect(file: File, reading: FileOptions, as_json: AsJson = False) -> None:
    """Show how a file is read, and the stylised facts of its series."""
    import pandas as pd

    from bayesgarch.data.facts import stylised_facts
    from bayesgarch.data.reading import read
    from bayesgarch.report.formats import number
    from bayesgarch.results.sections import Section

    found = read(file, **given(reading))
    data, facts = found.describe(), stylised_facts(found.values)
    kind = {"positive": "values", "levels": "changes"}.get(found.input, "returns")
    title = f"{data['n']:,} {kind} from {found.column}, {data['first']} to {data['last']}"
    keys = {"data": data, "columns": list(found.table), "facts": facts, "notes": list(found.notes)}
    shown = {name: number(facts[name]) for name in ("mean", "sd", "skewness", "excess_kurtosis")}
    shown |= {
        end: f"{number(facts[end]['value'])} at {facts[end]['date']}" for end in ("min", "max")
    }
    shown["zeros"] = f"{facts['zero_share']:.1%}"
    sections = [
        Section(title, text="\n".join(found.notes), keys=keys),
        Section("Stylised facts", pd.DataFrame(shown.items(), columns=["fact", "value"])),
        Section("Tests", pd.DataFrame(facts["tests"])),
    ]
    finish(sections, found.warnings, as_json)
