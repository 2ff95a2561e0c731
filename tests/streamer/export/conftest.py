import pytest

from tests.support.export import export


@pytest.fixture(scope="session")
def exported(undisturbed, tmp_path_factory):
    """The small series' whole export. Do not change it."""
    out = tmp_path_factory.mktemp("exported")
    export(undisturbed.experiment, out)
    return out
