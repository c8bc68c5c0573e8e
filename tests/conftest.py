import gc
import os
import warnings
from functools import cache
from pathlib import Path

import jax
import pytest
from hypothesis import HealthCheck, settings

import jaxcrs
from benchmarks import waves
from tests import support

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=25, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

# So that child processes find a source tree that is not installed, and that several can share one card.
os.environ["PYTHONPATH"] = os.pathsep.join(
    filter(None, [str(Path(jaxcrs.__file__).parents[1]), os.getenv("PYTHONPATH")])
)
os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")


@pytest.fixture(scope="session", autouse=True)
def compilation_cache(tmp_path_factory, request):
    """One for all test processes and their children; cold, unless the environment names one."""
    folder = os.environ.get("JAX_COMPILATION_CACHE_DIR") or str(
        tmp_path_factory.getbasetemp().parent / "cache"
        if hasattr(request.config, "workerinput")
        else tmp_path_factory.mktemp("cache")
    )
    os.environ["JAX_COMPILATION_CACHE_DIR"] = folder
    os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0"
    jax.config.update("jax_compilation_cache_dir", folder)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


@pytest.fixture(autouse=True)
def room_for_programs():
    """JAX keeps thousands of compiled functions, whose memory maps would reach Linux's limit and kill the process."""
    maps = Path("/proc/self/maps")
    if maps.exists() and maps.read_bytes().count(b"\n") > 35_000:
        jax.clear_caches()
        gc.collect()


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield


@pytest.fixture(scope="session")
def shared():
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        (pytest.fail if os.environ.get("CI") else pytest.skip)("other people's test data are not in ../shared/data")
    return folder


@pytest.fixture(scope="session")
def small():
    return support.small_line()


@pytest.fixture(scope="session")
def small_result(small):
    return jaxcrs.stack(small, **support.OPTIONS)


@pytest.fixture(scope="session")
def small_plain(small):
    return jaxcrs.stack(small, **support.PLAIN)


@pytest.fixture(scope="session")
def small_file(small, tmp_path_factory):
    path = tmp_path_factory.mktemp("small") / "small.sgy"
    jaxcrs.write(small, path)
    return path


@pytest.fixture(scope="session")
def small_folder(small_file):
    """For reading only."""
    return jaxcrs.stack(jaxcrs.read(small_file), **support.OPTIONS, out=small_file.with_name("result")).folder


@pytest.fixture(scope="session")
def land():
    survey, model = jaxcrs.synthetic.preset("land")
    return survey, model, jaxcrs.stack(survey, v0=2000, midpoint_aperture=200)


@pytest.fixture(scope="session")
def wave_stack(shared):
    """By the name of a wave-equation line and its noise: the line, and its default stack."""

    @cache
    def stacked(name, noise):
        line = waves.wave_line(name)
        return line, jaxcrs.stack(waves.survey_of(line, noise), v0=line.v0)

    return stacked


@pytest.fixture(scope="session")
def land_model(land):
    return jaxcrs.tomography(land[2])


@pytest.fixture(scope="session")
def obspy_read():
    """ObsPy warns as it is imported, and of every SEG-2 file."""

    def read(path, **options):
        with warnings.catch_warnings(action="ignore"):
            import obspy

            return obspy.read(path, **options)

    return read
