"""Importing this checks that the package `algorithms` is ours, since the name is a common one."""

import sys
from importlib.util import find_spec
from pathlib import Path

_found = find_spec("algorithms")
_folders = [Path(each) for each in (_found and _found.submodule_search_locations) or ()]
if _found and not any((folder / "nets" / "spines.onnx").exists() for folder in _folders):
    _message = (
        f"{_found.origin or _folders[0]}: Python finds this `algorithms` before that of "
        "spinestream. Rename it, start from another folder, or install spinestream in a virtual "
        "environment of its own."
    )
    if sys.argv[:1] == ["-m"] or Path("".join(sys.argv[:1])).stem == "spinestream":
        sys.exit(f"Error: {_message}")
    raise ImportError(_message)
