import gc
import os
import sys
import tempfile
from importlib.metadata import version

import pytest
from hypothesis import HealthCheck, settings

# Tests never touch the user's cache. The workers of one run share this one.
if "MACRODIFF_CACHE_DIR" not in os.environ:
    _cache = tempfile.TemporaryDirectory(prefix="macrodiff-tests-")
    os.environ["MACRODIFF_CACHE_DIR"] = _cache.name
os.environ["MPLBACKEND"] = "agg"
# The test models are tiny, so nearly all the time goes to compiling. These flags cut it by half.
_flags = ["--xla_backend_optimization_level=0", "--xla_cpu_parallel_codegen_split_count=1"]
_flags.append("--xla_llvm_disable_expensive_passes=true")
if version("jaxlib").startswith("0.10."):  # Later releases have no such flag.
    _flags.append("--xla_cpu_use_fusion_emitters=false")
os.environ.setdefault("XLA_FLAGS", " ".join(_flags))
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # The workers have a core each.
gc.set_threshold(200_000, 50, 1000)  # JAX's many long-lived objects make collecting slow.

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.fixture
def mod(tmp_path):
    """Load a model from the text of a .mod file."""
    import macrodiff as md

    def load(text):
        (tmp_path / "small.mod").write_text(text)
        return md.load(tmp_path / "small.mod")

    return load
