import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

import bayesgarch as bg
from bayesgarch.families.functional.aggregated import exponents


@pytest.mark.parametrize("exact", [False, True])
def test_portfolio_var_is_the_order_statistic(minutes, exact):
    assets, holdings = {"a": minutes, "b": minutes**0.5 + 3}, {"b": -70, "a": 20}
    losses = 0
    for name, prices in assets.items():
        highs = prices.between_time("09:30", "11:29").resample("B").max().to_numpy()
        x = np.diff(np.log(highs))[-100:]
        losses -= holdings[name] * highs[-1] * (np.exp(x) - 1 if exact else x)
    options = {"level": 0.95, "exact": exact, "window": 100, "rule": "max", "grid": "2h"}
    assert_allclose(bg.aggregated_var(assets, holdings, **options)["var"][0], np.sort(losses)[95])
    normal = bg.aggregated_var(assets, holdings, method="normal", **options)
    distribution = norm(0, np.sqrt(np.mean(losses**2)))
    assert_allclose(normal["var"][0], distribution.ppf(0.95))
    assert_allclose(
        normal["es"][0], distribution.expect(lb=distribution.ppf(0.95), conditional=True)
    )


def test_holdings_must_match_the_assets(minutes):
    for holdings in (None, [1], {"a": 1}, [1, np.nan]):
        with pytest.raises(bg.InputError, match="one finite number for each"):
            bg.aggregated_var({"a": minutes, "b": minutes}, holdings)


def test_the_table_lists_its_findings_with_their_asset(minutes):
    assets = {"a": minutes, "b": minutes["2021-01-06":]}
    with pytest.warns(bg.DataWarning, match="Left out 2 days"):
        table = bg.aggregated_var(assets, [1, 1], level=0.95, rule="point", grid="2h")
    found = {(each["code"], each.get("asset")) for each in table.attrs["findings"]}
    assert {("data.trading_days", "b"), ("data.uncommon_days", None)} <= found


def test_hurst_tells_memory_from_noise():
    noise = np.random.default_rng(0).standard_normal((4096, 40))
    filtered = np.fft.rfft(noise, axis=0)[1:] * np.arange(1, 2049)[:, None] ** -0.3
    long_memory = np.fft.irfft(np.r_[np.zeros((1, 40)), filtered], axis=0)
    assert exponents(noise).mean() == pytest.approx(0.54, abs=0.03)  # R/S leans upward
    assert exponents(long_memory).mean() == pytest.approx(0.8, abs=0.04)


@pytest.mark.parametrize(
    ("command", "key", "rows"),
    [("curves", "by_time", 7), ("aggregated-var", "aggregated_var", 56), ("hurst", "hurst", 28)],
)
def test_commands(minutes, tmp_path, run, command, key, rows):
    minutes.rename("close").rename_axis("time").to_csv(file := tmp_path / "bars.csv")
    printed = run(command, file, "--grid", "1h", "--json")
    assert len(printed[key]) == rows
    assert "Inferred the session 09:30-16:00" in " ".join(printed["notes"])
