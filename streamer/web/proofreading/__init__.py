"""The proofreading view's plan, stretches and routes. Nothing that they give names a position."""
