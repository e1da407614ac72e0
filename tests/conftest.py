import functools
import logging
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

pytest.register_assert_rewrite("support")

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    if not os.environ.get("SWATH_DATA"):
        pytest.skip("set SWATH_DATA to the reference data")
    return Path(os.environ["SWATH_DATA"]).absolute()


@pytest.fixture(scope="session")
def model(tmp_path_factory):
    """Gives the path of a model of the zoo, by name."""
    import zoo

    folder = Path(os.environ.get("SWATH_TEST_MODELS") or tmp_path_factory.mktemp("zoo")).absolute()
    folder.mkdir(parents=True, exist_ok=True)
    return functools.partial(zoo.model, folder)


@pytest.fixture(autouse=True)
def _isolated(tmp_path, monkeypatch):
    monkeypatch.setenv("SWATH_CACHE", str(tmp_path / "engine-cache"))
    yield
    for name in ("swath", "swath_training", "swath_benchmarks"):
        logging.getLogger(name).handlers.clear()  # the command line sets them
