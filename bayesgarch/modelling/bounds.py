# SWEEP
from bayesgarch.modelling.definition import no_room, require_prior_mass

__all__ = ["no_room", "require_prior_mass"]
