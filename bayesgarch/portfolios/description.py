"""# SWEEP"""

from typing import Any


def method_lines(moving: Any) -> list[str]:
    return moving.caption()
