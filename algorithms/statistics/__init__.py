"""What spine labs report, as rows for tables: per interval, per track and per dendrite.

Each function takes a position's time points in order, and passes over the flagged ones.
`times_s` are the acquisition times in seconds, on any clock, None where unknown.
"""
