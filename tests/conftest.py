import os

import pytest

from sgpipe.analysis.parallel import forget_user_code


@pytest.fixture(scope="session", autouse=True)
def kernel_cache(tmp_path_factory):
    """One cold cache for all workers and their subprocesses, so that compiling is tested too."""
    root = tmp_path_factory.getbasetemp()
    cold = (root.parent if "PYTEST_XDIST_WORKER" in os.environ else root) / "kernels"
    os.environ["SGPIPE_CACHE"] = os.environ.get("SGPIPE_TEST_CACHE") or str(cold)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield tmp_path
    forget_user_code()
