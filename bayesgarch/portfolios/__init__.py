"""The risk of holding several assets together."""
