"""Bayesian volatility models, with value at risk (VaR) and expected shortfall (ES).

>>> returns = bg.read_returns("sp500.csv")
>>> fit = bg.GARCH(innovations="t").fit(returns, seed=1)
>>> fit.risk(level=0.99, horizon=[1, 10])

Names are imported when first used, so that the command line starts at once.
"""

import lazy_loader

from bayesgarch.support.caches import redirect_unwritable_caches

redirect_unwritable_caches()

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__version__ = "0.1.0"
