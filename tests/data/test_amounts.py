"""Files of weights and positions."""

import io

import pandas as pd
import pytest

import bayesgarch as bg
from bayesgarch.data.files.amounts import read_amounts

HELD = {"TotalEnergies": 0.6, "0700": -0.25, "Nestlé, Inc": 0.65}


def read(text, encoding="utf-8", **options):
    found = read_amounts(io.BytesIO(text.encode(encoding)), **options)
    return found.lines[0].kind, pytest.approx(
        {each.name: each.amount for each in found.lines if each.role == "asset"}
    )


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        'asset,weight\nTotalEnergies,0.6\n0700,-0.25\n"Nestlé, Inc",0.65\nTotal,1',
        "Book 7\r\n\r\nWeight;Ticker\r\n0,6;TotalEnergies\r\n-0,25;0700\r\n0,65;Nestlé, Inc\r\n",
        "Symbol\tWeights\nTotalEnergies\t60%\n0700\t(25%)\nNestlé, Inc\t65 %\n\nSource: desk 4\n",
        "Name|Weight (%)\nTotalEnergies|60\n# hedge\n0700|-25\nNestlé, Inc|65\n|100\n",
    ],
)
def test_weights_in_the_forms_that_people_save(text, encoding):
    assert read(text, encoding) == ("weight", HELD)


@pytest.mark.parametrize("form", ["to_excel", "to_parquet"])
def test_workbooks_and_parquet(form):
    table, file = pd.DataFrame(HELD.items(), columns=["asset", "position"]), io.BytesIO()
    getattr(table, form)(file, index=False)
    lines = read_amounts(io.BytesIO(file.getvalue())).lines
    assert [each[:3] for each in lines] == [(name, "position", x) for name, x in HELD.items()]


def test_money_with_marks_and_an_asset_named_total():
    text = 'asset,position\nA,"$1,250,000"\nTOTAL,-5'
    assert read(text) == ("position", {"A": 1_250_000, "TOTAL": -5})
    assert read("asset;position\nA;250.000\n", decimal=",") == ("position", {"A": 250_000})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("A,0.6\nB,0.4", "needs a header"),
        ("asset,weight,position\nA,1,2", "Beside 'weight', 'position' may be"),
        ("asset,weight\n", "no row under the header"),
        ("asset,weight\nA,0.6\nB,\nC,0.1", "Row 3 .* has no weight"),
        ("asset,weight\nA,60%\nB,40%\nC,0.1", "Row 4 .* has no weight"),
        ("asset,weight\nA,0,6\nB,0,4", "Row 2 .* more fields"),
        ("asset,weight\n,0.6\nB,0.4", "Row 2 .* names no asset"),
        ("asset,weight %\nA,0.6\nB,0.4", "percentages or fractions"),
        ("asset,position\nA,60%", "not a percentage"),
        ("asset;position\nA;250.000", "decimal mark or a thousands mark"),
    ],
)
def test_what_is_faulty_or_ambiguous_is_refused(text, message):
    with pytest.raises(bg.InputError, match=message):
        read(text)
