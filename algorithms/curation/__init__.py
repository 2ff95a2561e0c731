"""A person's corrections: constraints on the tracks, solved after whichever linker has run."""
