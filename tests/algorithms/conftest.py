import pytest

from algorithms.linking.live import link_in_order
from algorithms.linking.registry import LINKERS
from algorithms.linking.settings import LinkingSettings


@pytest.fixture(scope="session")
def linker():
    return LINKERS["ilp"](LinkingSettings())


@pytest.fixture(params=["live", "relink"])
def link(request, linker):
    """Links a series, once stack by stack and once with hindsight."""
    if request.param == "relink":
        return linker.relink
    return lambda observations: link_in_order(linker, observations)
