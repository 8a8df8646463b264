"""The fit as users hold it."""

from functools import partial

from bayesgarch.support import released_paths

__getattr__ = partial(released_paths.member, __name__)
