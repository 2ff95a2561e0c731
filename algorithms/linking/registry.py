"""The linkers by name."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

from algorithms.linking.settings import LinkingSettings

if TYPE_CHECKING:
    from algorithms.linking.live import Linker

DEFAULT_LINKER = "ilp"


def _ilp(settings: LinkingSettings) -> Linker:
    from algorithms.linking.assignment import Matcher
    from algorithms.linking.live import Linker
    from algorithms.registration.register import Registrar

    registrar = Registrar(settings.max_rotation_deg, settings.warp_spacing_um)
    return Linker(settings, registrar, Matcher(settings))


def _graph_dp(settings: LinkingSettings) -> Linker:
    from algorithms.linking.graph_dp import graph_dp_linker

    return graph_dp_linker(settings)


# Each makes a `Linker` from the settings.
LINKERS: dict[str, Callable[[LinkingSettings], Linker]] = {"ilp": _ilp, "graph-dp": _graph_dp}
