"""The outputs of the crash-mixture family."""

from bayesgarch.results.fit import Fit


class CrashFit(Fit):
    pass
