import os
import tempfile

import pytest
from hypothesis import HealthCheck, settings

# Tests never touch the user's cache. The workers of one run share this one.
if "MACRODIFF_CACHE_DIR" not in os.environ:
    _cache = tempfile.TemporaryDirectory(prefix="macrodiff-tests-")
    os.environ["MACRODIFF_CACHE_DIR"] = _cache.name
os.environ["MPLBACKEND"] = "agg"
# The test models are tiny, so nearly all the time goes to compiling. This takes a third off it.
os.environ.setdefault("XLA_FLAGS", "--xla_backend_optimization_level=0")

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture
def mod(tmp_path):
    """Load a model from the text of a .mod file."""
    import macrodiff as md

    def load(text):
        (tmp_path / "small.mod").write_text(text)
        return md.load(tmp_path / "small.mod")

    return load
