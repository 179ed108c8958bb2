import gc
import os
from pathlib import Path

# `pytest -n auto` gives each core a process, so each keeps to one thread. This must precede numpy.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_NUM_THREADS", "1")

import matplotlib
import pytest
from matplotlib import pyplot

import spillreg

matplotlib.use("Agg")


def pytest_collection_finish():
    """Keep the garbage collector from searching all the modules and tests again and again."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


def real_file(name):
    """A file in the folder that SPILLREG_DATA names. In CI, a missing one is a failure."""
    folder = os.environ.get("SPILLREG_DATA")
    if folder and (Path(folder) / name).is_file():
        return (Path(folder) / name).resolve()
    reason = f"set SPILLREG_DATA to a folder that holds {name}"
    if os.environ.get("CI", "").lower() not in ("", "0", "false"):
        pytest.fail(reason)
    pytest.skip(reason)


@pytest.fixture(scope="session")
def bogota_path():
    return real_file("Public_Data_AEJApp_2010-0132.dta")


@pytest.fixture(scope="session")
def job_placement_path():
    return real_file("job_placement.csv")


@pytest.fixture(scope="session")
def laptops():
    """The students, and who named whom."""
    return tuple(
        spillreg.read(real_file(f"laptops_{name}.csv")) for name in ("students", "friends")
    )


@pytest.fixture(scope="session")
def deworming():
    """The schools, and their tested pupils."""
    return tuple(
        spillreg.read(real_file(f"deworming_{name}.csv")) for name in ("schools", "pupils")
    )


@pytest.fixture(scope="session")
def youth_grants():
    return spillreg.read(real_file("youth_grants.csv"))


@pytest.fixture(scope="session")
def health_insurance():
    return spillreg.read(real_file("health_insurance.csv"))


@pytest.fixture(scope="session")
def _bogota_samples(bogota_path):
    return {size: spillreg.datasets.bogota(bogota_path, size=size) for size in (3, None)}


@pytest.fixture
def bogota(_bogota_samples):
    return _bogota_samples[3].copy()


@pytest.fixture
def bogota_all(_bogota_samples):
    return _bogota_samples[None].copy()


@pytest.fixture
def data():
    """Simulated households of three, with no thin cell."""
    return spillreg.datasets.households(groups=200, seed=1)


@pytest.fixture(params=["linearmodels", "moments"])
def engine(request):
    return request.param
