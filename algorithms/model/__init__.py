"""The data model: all that is passed between the stages, and stored.

A *stack* is the pixels of one visit. What is found in it is an `Observation`, with its `Dendrite`s
and `Spine`s. Linked into its series it is a `TimePoint`, with a `Verdict` for each track.

Stored experiments hold these classes by their fields' names. So a new field needs a default or
`if_absent` in its metadata, and a renamed one needs `stored_as`.
"""
