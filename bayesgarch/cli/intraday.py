"""Commands on intraday data."""

COMMANDS = ()
