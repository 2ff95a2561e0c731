"""Changes to the positions: their names, their stacks and their scale."""
