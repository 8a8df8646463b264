"""Every example in the README and the manual runs, and prints what its page shows."""

import re

import pytest

from tests.doc_outputs import PAGES, ROOT, outputs, renew

EXAMPLE = """
```python
print("VaR on 5,030 days to 2018-12-31")
print("Converged: 2,392 effective draws. Seed 1.")
print("level    VaR   money")
print("  99%  4.772  68,638")
```

{error}
```text
VaR on 5,030 days to 2018-12-31
Converged: 2,392 effective draws. Seed 1.
level    VaR   money
  99%  4.772  68,638
```
"""
SAMPLED = "<!-- Monte Carlo error: 0.2% + 0.001 -->"


def differences(page):
    return [fault for each in outputs(page) for fault in each.differences()]


def planted(error, right, wrong):
    """The example, with a change in the output that it shows."""
    code, shown = EXAMPLE.format(error=error).split("```text")
    assert right in shown
    return f"{code}```text{shown.replace(right, wrong)}"


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_examples_print_what_the_page_shows(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    found = differences(page.read_text(encoding="utf-8"))
    assert not found, "\n".join([*found, f"If that is right: python -m tests.doc_outputs {page}"])


@pytest.mark.parametrize(
    ("error", "right", "wrong"),
    [
        ("", "4.772", "4.773"),
        ("", "68,638", "68,639"),
        (SAMPLED, "4.772", "4.840"),
        (SAMPLED, "4.772", "-4.772"),
        (SAMPLED, "68,638", "69,500"),
        (SAMPLED, "5,030", "5,031"),
        (SAMPLED, "2018-12-31", "2019-12-31"),
        (SAMPLED, "Seed 1", "Seed 2"),
        (SAMPLED, "money", "value"),
        (SAMPLED, "  99%  4.772  68,638\n", ""),
        (SAMPLED, "level    VaR   money\n  99%  4.772", "...\n  99%  4.900"),
    ],
)
def test_a_planted_fault_is_found(error, right, wrong):
    assert len(differences(planted(error, right, wrong))) == 1


@pytest.mark.parametrize(
    ("error", "right", "other"),
    [
        ("", "level    VaR", "level VaR"),
        ("", "level    VaR   money", "..."),
        (SAMPLED, "4.772", "4.800"),
        (SAMPLED, "68,638", "69,000"),
        (SAMPLED, "2,392", "3,100"),
    ],
)
def test_other_draws_and_omissions_pass(error, right, other):
    assert differences(planted(error, right, other)) == []


def test_an_output_that_is_not_shown_is_found():
    with pytest.raises(AssertionError, match="does not show"):
        differences("```python\nprint(1)\n```\n")


def test_renewal_mends_the_figures_and_keeps_the_omissions(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(planted("", "level    VaR   money\n  99%  4.772", "...\n  99%  5.000"))
    renew(page)
    assert page.read_text() == planted("", "level    VaR   money", "...")


def test_every_code_of_a_finding_is_in_the_table():
    page = (ROOT / "docs/reference/findings.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\| `(\w+)` \|.*\| (`.*`) \|$", page, re.MULTILINE)
    listed = {f"{prefix}.{name}" for prefix, names in rows for name in re.findall(r"\w+", names)}
    source = "".join(each.read_text(encoding="utf-8") for each in ROOT.glob("bayesgarch/**/*.py"))
    prefixes = "|".join(prefix for prefix, _ in rows)
    codes = set(re.findall(rf'"((?:{prefixes})\.[a-z_]+)"', source))
    codes |= {f"mended.{kind}" for kind in re.findall(r'\.mended\(\s*"(\w+)"', source)}
    files = {"batch.json", "fit.nc"}
    composed = {"data.implied_column", "data.realized_column"}
    composed |= {each for each in listed if each.endswith(".stored")}
    assert codes - files | composed == listed
