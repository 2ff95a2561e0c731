"""The real data, where it lies beside the project."""

from pathlib import Path

SHARED = Path(__file__).parents[3] / "shared" / "data"
