import itertools
from contextlib import ExitStack

import pytest

from tests.report.test_browser import browser  # noqa: F401
from tests.services.conftest import Site, site  # noqa: F401
from tests.web.servers import Agency

_numbers = itertools.count(1)


@pytest.fixture(scope="package")
def agency_site(tmp_path_factory):
    with ExitStack() as stack:
        yield Site(tmp_path_factory.mktemp("agency"), stack)


@pytest.fixture(scope="package")
def agency(agency_site):
    return Agency(agency_site, "--max-upload-mb=2", "--web-hosts=trials.example.org")


@pytest.fixture
def faults(agency_site):
    yield agency_site.faults
    agency_site.faults.clear()


@pytest.fixture
def client_name():
    """A client that no other test has."""
    return f"client{next(_numbers)}"


@pytest.fixture
def token(agency, client_name):
    return agency.token(client_name)
