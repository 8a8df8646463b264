"""Commands on trades data."""

COMMANDS = ()
