"""Tables in a terminal."""

import pandas as pd
import pytest
from rich.console import Console

from bayesgarch.report import content
from bayesgarch.report.formats import as_text, is_text
from bayesgarch.report.terminal import tables


@pytest.mark.parametrize("width", [60, 80])
def test_no_number_and_no_word_is_broken(width, fit, backtest, comparison):
    sections = [
        *content.risk_sections(fit, fit.risk(horizon=1, position=1e9), 1e9),
        *content.parameter_sections(fit, with_checks=False),
        *content.backtest_sections(backtest),
        *content.comparison_sections(comparison),
    ]
    for frame in (each.table for each in sections if each.table is not None):
        console = Console(width=width, markup=False)
        with console.capture() as printed:
            console.print(*tables(frame, width, str))
        text = printed.get()
        assert max(map(len, text.splitlines())) <= width
        for heading, cells in as_text(frame).items():
            whole = " ".join(cells).split() if is_text(cells) else list(cells)
            assert [each for each in [*heading.split(), *whole] if each not in text] == []


def test_cells_are_spelled_for_people():
    table = pd.DataFrame({"level": [0.975], "p_value": 1e-9, "es_lower": 1e-7, "es_upper": 1234.5})
    cells = as_text(table)
    assert cells.iloc[0].to_dict() == {
        "level": "97.5%",
        "p-value": "<0.001",
        "ES 90% interval": "1.000e-07 to 1,234",
    }
    assert not any(is_text(column) for _, column in cells.items())
