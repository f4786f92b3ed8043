import signal

import pytest
from threadpoolctl import threadpool_limits

# A shell starts a background job with SIGINT ignored, and the programs that the tests interrupt would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session", autouse=True)
def one_blas_thread():
    """More threads make small solves far slower."""
    import scipy.linalg  # noqa: F401  it brings a BLAS of its own

    with threadpool_limits(1):
        yield
