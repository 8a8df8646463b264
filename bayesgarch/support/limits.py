"""Limits on the size of a job, far above real use. Those on files are with the reader."""

MAX_ORDER = 20
MAX_LAGS = 20_000  # of a long-memory filter, or of a test
MAX_REGRESSORS = 50
MAX_HORIZON = 10_000
MAX_CHAINS = 64
MAX_DRAWS = 1_000_000  # over all chains; the same again for warm-up
MAX_PATHS = 10_000_000
MAX_SIMULATED_STEPS = 2_000_000_000  # paths times horizon
MAX_PATH_VALUES = 100_000_000
MAX_SIMULATED_ROWS = 20_000_000  # paths times days that `simulate` returns
MAX_SAVED_BYTES = 1_000_000_000
# Importance sampling holds all its proposals at once, and may need 25 for each effective draw.
MAX_EFFECTIVE_DRAWS = 20_000
MAX_MOVING_ASSETS = 1000  # under a dependence that moves
MAX_JOINT_STEPS = 2_500_000_000  # assets times paths times horizon
MAX_HISTORY_VALUES = 50_000_000  # days times assets times assets
