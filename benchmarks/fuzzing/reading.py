"""Fuzz the reader and the gate with Atheris: any bytes give a result or an `InputError`.

Run as `python -m benchmarks.fuzzing.reading CORPUS -max_total_time=1800`, after `pip install
atheris`. The folder CORPUS is seeded from the made-up files of the tests, and further options are
libFuzzer's. Each other exception or stray warning is printed once, its input is saved in
CORPUS-finds, and the run goes on. A hang or a crash of the process ends it. To see one again, give
the saved file in place of CORPUS.
"""

import io
import random
import re
import sys
import traceback
import warnings
import zipfile
from contextlib import suppress
from pathlib import Path

import atheris
import pandas as pd

INSTRUMENTED = ["data", "batch.assets", "portfolios.statement", "modelling.base"]
with atheris.instrument_imports(include=[f"bayesgarch.{name}" for name in INSTRUMENTED]):
    import bayesgarch as bg
    from bayesgarch.batch.assets import assets_in
    from bayesgarch.portfolios.statement import Statement
    from bayesgarch.support.findings import collected_findings

SAMPLES = [Path(__file__).parents[2] / "tests" / "data" / name for name in ("forms", "dirty")]
SEED_LINES = 45
MODELS = bg.model("auto"), bg.model("bar-garch")
CELLS = """0 -1 1 2 100 1e308 1e-320 -0.0 inf nan NA -99.99 -999 C 1,5 1.000 5% (3) $4 ² " #
    99999999999999999999 2021-02-30 9999-12-31 0001-01-01 1677-01-01 31/01/21 20210104 202101
    1609714800 44200 24:00 09:30 2021-01-05T23:00:00Z 2021-01-05T09:34:12+01:00 Date Time Year Month
    Open High Low Close AdjClose Volume Return pre_close adj_factor StockSplits Ticker PERMNO rv VIX
    Close_A Close_B Yield weight shares position side Short currency EUR Cash""".encode().split()
_FIELD = re.compile(rb"[^,;\t\n<>]+")
seen: set[str] = set()


def one_series(content: bytes, choice: int) -> None:
    options = [{}, {"input": "levels"}, {"as_is": True}, {"column": "2", "start": "2021-01-20"}]
    MODELS[choice % 2].read(io.BytesIO(content), **options[choice // 2 % 4]).describe()


def many_assets(content: bytes, choice: int) -> None:
    (path := FINDS / "assets.tmp").write_bytes(content)
    for asset in list(assets_in(path, MODELS[0], {}))[:4]:
        with suppress(bg.InputError):
            asset.read()


def holdings(content: bytes, choice: int) -> None:
    Statement.of(holdings=io.BytesIO(content))


def frame(content: bytes, choice: int) -> None:
    try:
        with warnings.catch_warnings(action="ignore"):
            table = pd.read_csv(io.BytesIO(content), index_col=[None, 0][choice % 2])
    except (ValueError, OverflowError, IndexError):
        return
    MODELS[0].sample_of(table)


TARGETS = one_series, many_assets, holdings, frame


def test_one(data: bytes) -> None:
    """The first byte chooses the way in and its options, and the rest is the file."""
    choice, target = divmod(data[0] if data else 0, len(TARGETS))
    try:
        with suppress(bg.InputError), warnings.catch_warnings(action="error"), collected_findings():
            TARGETS[target](data[1:], choice)
    except BaseException as error:  # a panic of Rust is no Exception
        if isinstance(error, KeyboardInterrupt):
            raise
        own = [x for x in traceback.extract_tb(error.__traceback__) if "bayesgarch" in x.filename]
        place = f"{Path(own[-1].filename).stem}-{own[-1].lineno}" if own else "elsewhere"
        if (name := f"{type(error).__name__}-{place}") not in seen:
            seen.add(name)
            (FINDS / name).write_bytes(data)
            print(f"FOUND {name}\n", *traceback.format_exception(error, limit=-4), flush=True)


def mutated(data: bytes, most: int, seed: int) -> bytes:
    """Bytes at random rarely keep a table whole, so most changes are of cells and lines."""
    rng = random.Random(seed)
    way, content = bytes([rng.randrange(256)]) if rng.random() < 0.2 else data[:1], data[1:]
    if not zipfile.is_zipfile(io.BytesIO(content)) or rng.random() < 0.1:
        return (way + _edited(content, rng))[:most]
    copy = io.BytesIO()
    with suppress(Exception), zipfile.ZipFile(io.BytesIO(content)) as old:
        chosen = rng.choice([*old.namelist(), *["xl/worksheets/sheet1.xml"] * 8])
        with zipfile.ZipFile(copy, "w", zipfile.ZIP_DEFLATED) as new:
            for name in dict.fromkeys(old.namelist()):
                part = old.read(name)
                new.writestr(name, _edited(part, rng) if name == chosen else part)
    return (way + copy.getvalue())[:most]


def _edited(content: bytes, rng: random.Random) -> bytes:
    fields, lines, chance = list(_FIELD.finditer(content)), content.split(b"\n"), rng.random()
    if chance < 0.3 or not fields:
        return atheris.Mutate(content, len(content) + 64)
    if chance < 0.7:
        field = rng.choice(fields[: rng.choice([12, len(fields)])])
        cell = rng.choice([*CELLS, b"", rng.choice(fields)[0], field[0] + b"e2", b"-" + field[0]])
        return content[: field.start()] + cell + content[field.end() :]
    first, last = sorted(rng.choices(range(len(lines) + 1), k=2))
    run = lines[first:last]
    if chance < 0.85:
        column, cell = rng.randrange(8), rng.choice([b"", *CELLS])
        rows = [line.split(b",") for line in run]
        run = [b",".join([*row[:column], cell, *row[column + 1 :]]) for row in rows]
    else:
        run = rng.choice([[], run * 2, run[::-1], run[::5]])
    return b"\n".join(lines[:first] + run + lines[last:])


def seeds() -> dict[str, bytes]:
    """The start and the end of each made-up file, where its fault is, and a few other forms."""
    found = {}
    for path in sorted(path for folder in SAMPLES for path in folder.iterdir()):
        content = path.read_bytes()
        lines = content.split(b"\n")
        if path.suffix == ".csv" and len(lines) > SEED_LINES and b"\0" not in content:
            found[f"start-{path.name}"] = b"\n".join([*lines[:SEED_LINES], b""])
            content = b"\n".join(lines[:1] + lines[-SEED_LINES:])
        found[path.name] = content if path.suffix != ".csv" else content[:8000]
    long = pd.read_csv(SAMPLES[1] / "crsp-units.csv").groupby("PERMNO").head(25)
    levels = {"header": [0, 1], "index_col": 0}
    wide = pd.read_excel(SAMPLES[1] / "two-headers.xlsx", engine="calamine", **levels)
    wide[:25].to_excel(book := io.BytesIO(), engine="xlsxwriter")
    del found["expected.tsv"], found["two-headers.xlsx"]
    return found | {
        "long.csv": long.to_csv(index=False).encode(),
        "long.parquet": long.to_parquet(compression=None),
        "wide.csv": wide[:25].to_csv().encode(),
        "wide.xlsx": book.getvalue(),
    }


if __name__ == "__main__":
    corpus = Path(sys.argv[1])
    FINDS = corpus.parent if corpus.is_file() else corpus.with_name(f"{corpus.name}-finds")
    FINDS.mkdir(parents=True, exist_ok=True)
    if not corpus.exists():
        corpus.mkdir()
        for name, content in seeds().items():
            for target in (2,) if name.startswith("held") else (0, 1, 3):
                (corpus / f"{target}-{name}").write_bytes(bytes([target]) + content)
    limits = ["-max_len=30000", "-timeout=30", "-rss_limit_mb=3000", f"-artifact_prefix={FINDS}/"]
    atheris.Setup([*sys.argv[:1], *limits, *sys.argv[1:]], test_one, custom_mutator=mutated)
    atheris.Fuzz()
