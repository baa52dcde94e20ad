import os

import matplotlib
import pytest
from hypothesis import HealthCheck, settings

matplotlib.use("Agg")
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=30,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture
def cns():
    """The relapsed patients of the CNS lymphoma cohort, which we do not ship."""
    import pandas as pd

    path = os.environ.get("LTDR_CNS_DATA")
    if not path:
        pytest.skip("set LTDR_CNS_DATA to the path of the CNS lymphoma data")
    data = pd.read_csv(path, sep="\t").query("relapse == 1")
    return data.assign(chemo=data.chemo == 1)


@pytest.fixture
def ltdr_command(capsys):
    """Runs the command here; gives its status, standard output and standard error."""
    from ltdr_bridge.cli import main

    def run(*arguments):
        try:
            status = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run


@pytest.fixture(autouse=True)
def close_figures():
    yield
    import sys

    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")


@pytest.fixture(scope="session")
def r():
    from tests.backends.support import need

    need("survival")


@pytest.fixture(scope="session")
def ltrcforests(r):
    from tests.backends.support import need

    need("LTRCforests")
