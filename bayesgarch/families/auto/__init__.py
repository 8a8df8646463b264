"""Not a model, but a name for the best one for the data at hand."""

from bayesgarch.families import Family

FAMILIES = {"auto": Family(".model:Auto")}
