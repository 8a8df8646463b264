# SWEEP
from bayesgarch.families.realized.measure import as_days as as_days
from bayesgarch.families.realized.measure import column_of as column_of
from bayesgarch.families.realized.measure import found_in as found_in
from bayesgarch.families.realized.measure import header_for as header_for
from bayesgarch.families.realized.measure import used as used
