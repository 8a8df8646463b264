from bayesgarch.laws.crash import CrashMixture
from tests.contract.examples.garch import example

__all__ = ["example"]

LAWS = [(CrashMixture(), {"crash": 0.05})]
