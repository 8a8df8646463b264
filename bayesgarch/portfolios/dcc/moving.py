"""# SWEEP"""

from bayesgarch.portfolios.dcc.dependence import DynamicCorrelation as DynamicCorrelation
