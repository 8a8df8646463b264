from tests.batch.conftest import make_returns, prices, returns

__all__ = ["make_returns", "prices", "returns"]
