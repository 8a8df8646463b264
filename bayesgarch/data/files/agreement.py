"""Where a file holds both prices and their returns, each is a check on the other."""

import numpy as np

from bayesgarch.data.files.loading import Loaded
from bayesgarch.support.findings import Finding
from bayesgarch.support.wording import count, label, quote

# As a log return. An ordinary quarterly dividend stays below it.
_LEAST_GAP = 0.02
_LEAST_DAYS = 5


def disagreements(loaded: Loaded) -> list[Finding]:
    """A warning if the prices jump where the file's own returns do not, as at a split."""
    with np.errstate(invalid="ignore", divide="ignore"):
        moves = np.diff(np.log(loaded.values), prepend=np.nan)
    for name in (*loaded.roles.get("return", []), *loaded.roles.get("change", [])):
        stated = _as_log_returns(loaded.frame[name].to_numpy(), moves)
        if stated is None:
            continue
        gaps = np.abs(moves - stated)
        days = np.flatnonzero(gaps > max(_LEAST_GAP, 20 * np.nanmedian(gaps)))
        if days.size == 0:
            continue
        worst = int(days[gaps[days].argmax()])
        when = label(loaded.frame.index, worst)
        where = f"On {when}" if isinstance(when, str) else f"In row {loaded.rows[worst]}"
        more = f" They differ on {count(days.size, 'day')} in all." if days.size > 1 else ""
        text = (
            f"{where} the price in {quote(loaded.column)} moves by {np.expm1(moves[worst]):+.1%}, "
            f"but {quote(name)} gives {np.expm1(stated[worst]):+.1%}.{more} A split or a dividend "
            "would count as a real gain or loss: use adjusted prices, or give --column "
            f"{quote(name)}."
        )
        return [Finding.warning("data.split", text, loaded.frame.index[worst])]
    return []


def _as_log_returns(values: np.ndarray, moves: np.ndarray) -> np.ndarray | None:
    """The values as log returns, if in some unit they match the moves on most days."""
    with np.errstate(invalid="ignore", divide="ignore"):
        readings = [values, values / 100, np.log1p(values), np.log1p(values / 100)]
    telling = np.isfinite(moves) & np.isfinite(values) & (moves != 0)
    if telling.sum() < _LEAST_DAYS:
        return None
    misfits = [
        np.median(np.nan_to_num(np.abs(each[telling] / moves[telling] - 1), nan=np.inf))
        for each in readings
    ]
    # A change in money is such a return in percent only by chance, at prices near 100.
    steps = np.exp(np.nancumsum(moves))[telling] * -np.expm1(-moves[telling])
    per_step = values[telling] / steps
    scale = np.median(per_step)
    is_money = scale != 0 and np.median(np.abs(per_step / scale - 1)) < min(misfits) / 2
    return None if is_money or min(misfits) > 0.1 else readings[int(np.argmin(misfits))]
