"""Faulty recipes and model names get a message."""

import pytest

import bayesgarch as bg
from bayesgarch.support.errors import InputError

HUGE = "9" * 400


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('format = "1"', "whole number.*without quotes.*Write format = 1"),
        ("format = true", "whole number"),
        ("format = 0", "whole number"),
        ("format = nan", "whole number"),
        ("format = 2", "Upgrade"),
        (f"format = {HUGE}", "'format' has over 308 digits"),
        (f"p = {HUGE}", "'p' has over 308 digits"),
        (f"[fixed]\nmu = -{HUGE}", r"'fixed\.mu' has over 308 digits"),
        (f"p = {HUGE * 20}", "thousands of digits"),
        ("p = " + "[" * 5000, "nested"),
    ],
    ids=lambda each: each[:20],
)
def test_faulty_recipes(tmp_path, text, message):
    (path := tmp_path / "own.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        bg.model(path)


@pytest.mark.parametrize(
    "name", ["x" * 300, "x" * 300 + ".toml", "~nobody-at-all/x.toml", "\0.toml"]
)
def test_impossible_names(name):
    with pytest.raises(InputError, match=r"Unknown model|no recipe"):
        bg.model(name)
