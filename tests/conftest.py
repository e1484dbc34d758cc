import compileall
import os

# Tests run side by side, so BLAS keeps to one thread, as it does in the command.
os.environ["OPENBLAS_NUM_THREADS"] = "1"

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_sessionstart(session):
    """Under PYTHONDONTWRITEBYTECODE, each of hundreds of processes would compile the package."""
    compileall.compile_dir(session.config.rootpath / "embnorm_cli", quiet=2)


@pytest.fixture(autouse=True)
def _in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("GITHUB_WORKSPACE", "GITHUB_STEP_SUMMARY"):
        monkeypatch.delenv(name, raising=False)


@pytest.fixture(scope="session")
def weights():
    """The network's weights. Offline the test is skipped, but never in `.ci/run`."""
    from embnorm_cli.errors import InputError
    from embnorm_cli.network.weights import weights_file

    try:
        return weights_file()
    except InputError as error:
        (pytest.fail if os.getenv("EMBNORM_TEST_ALL") else pytest.skip)(str(error))
