import pytest
from threadpoolctl import threadpool_limits


@pytest.fixture(scope="session", autouse=True)
def one_blas_thread():
    """More threads make small solves far slower."""
    import scipy.linalg  # noqa: F401  it brings a BLAS of its own

    with threadpool_limits(1):
        yield
