"""Tables in a terminal."""

import pandas as pd
import pytest

from bayesgarch.report.backtests import backtest_document, comparison_document
from bayesgarch.report.fits import fit_document, risk_document
from bayesgarch.report.text import as_text, is_text, print_sections
from bayesgarch.results.base import Section


@pytest.mark.parametrize("width", [60, 80])
def test_no_number_and_no_word_is_broken(width, fit, backtest, comparison, capsys):
    documents = [
        risk_document(fit, [0.975, 0.99], [1], 1e9),
        fit_document(fit, False, False, None),
        backtest_document(backtest),
        comparison_document(comparison),
    ]
    for section in (x for each in documents for x in each.sections if x.table is not None):
        print_sections([Section("Title", section.table)], width)
        text = capsys.readouterr().out
        assert max(map(len, text.splitlines())) <= width
        for heading, cells in as_text(section.table).items():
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
