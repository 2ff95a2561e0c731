"""From a finished stack to a stored one, in its position."""
