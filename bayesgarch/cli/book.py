"""Commands on many assets."""

COMMANDS = ()
