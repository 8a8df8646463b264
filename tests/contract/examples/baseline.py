from tests.contract.examples.garch import example

__all__ = ["example"]
