"""Small operations on whole columns of text, which Arrow does without a Python loop."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

SAMPLE_SIZE = 300
MISSING = (
    r"(?i)^(|[-–—.?*_:/ ]+|n[./]? ?[adv]\.?|<na>|nan|nat|null|none|nil|missing|k\. ?a\.?|s/d|н/д"
    r"|#n/a.*|#[\pL/0]+[!?]|#nv|#+|\\n|no data|not available|closed|(bank )?holiday|休場|休市)$"
)
# The reason for a missing number, as CRSP, SAS and Stata write it.
LETTER_CODE = r"^([A-Z]|\.[A-Za-z])$"


def is_text(cells: pa.Array) -> bool:
    return pa.types.is_string(cells.type)


def matches(cells: pa.Array, pattern: str) -> np.ndarray:
    return pc.match_substring_regex(cells, pattern).to_numpy(zero_copy_only=False)


def is_missing(cells: pa.Array) -> np.ndarray:
    # The full pattern is slow to compile, and a wide table would need it for every column.
    found = ~matches(cells, r"^-?\d")
    if found.any():
        found[found] = matches(cells.filter(found), MISSING)
    return found


def is_filled(cells: pa.Array) -> np.ndarray:
    return pc.binary_length(cells).to_numpy() > 0


def rewrite(cells: pa.Array, *rules: tuple[str, str]) -> pa.Array:
    """The cells after each (pattern, replacement) in turn."""
    for pattern, replacement in rules:
        if matches(cells, pattern).any():  # matching is far quicker than replacing
            cells = pc.replace_substring_regex(cells, pattern, replacement)
    return cells


def plain(cells: pa.Array) -> pa.Array:
    """The cells without full-width forms, invisible marks, or a spreadsheet's text guards."""
    if not pc.all(pc.string_is_ascii(cells)).as_py():
        cells = pc.utf8_normalize(cells, "NFKC")
        cells = rewrite(cells, (r"\p{Cf}", ""), ("[−–]", "-"), ("’", "'"))
    return rewrite(cells, (r'^="(.*)"$', r"\1"), ("^'", ""))


def spread(length: int, size: int = SAMPLE_SIZE) -> np.ndarray:
    """At most `size` positions, evenly spread."""
    return np.linspace(0, length - 1, min(size, length)).round().astype(int)


def sample(cells: pa.Array) -> pa.Array:
    """Some of the cells that are not missing, from all over the column."""
    for candidates in (cells.take(spread(len(cells))), cells):
        present = candidates.filter(~is_missing(candidates))
        if len(present) >= SAMPLE_SIZE // 10:
            break
    return present.take(spread(len(present)))


def as_text(cells: pa.Array) -> pa.Array:
    return cells if is_text(cells) else cells.cast(pa.string()).fill_null("")
