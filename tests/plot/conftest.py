from tests.report.conftest import _close_figures, backtest, comparison, fit, returns

__all__ = ["_close_figures", "backtest", "comparison", "fit", "returns"]
