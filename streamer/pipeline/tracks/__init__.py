"""Changes to one position's tracks. Each is worked out apart, and `writer` commits it."""
