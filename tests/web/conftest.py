import itertools
from contextlib import ExitStack, closing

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


@pytest.fixture
def visit(browser, agency):  # noqa: F811
    """Give a function that opens the page in a browser with cookies of its own."""
    from tests.web.visitor import Visitor

    with ExitStack() as stack:
        yield lambda: stack.enter_context(closing(Visitor(browser, agency.url)))


@pytest.fixture
def visitor(visit, token):
    signed_in = visit()
    signed_in.sign_in(token)
    return signed_in
