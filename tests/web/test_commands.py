"""`stook web`, and the settings of `stook serve --web`."""

import socket
from contextlib import closing

import pytest

from stook_services.server import completed
from stook_services.settings import Settings
from stook_services.web.port import WebPort
from tests.services.cases import reason
from tests.services.processes import STOOK, free_port, until
from tests.web.servers import Caller


@pytest.mark.parametrize("options", [{}, {"tokens": "t"}, {"tls_cert": "a", "tls_key": "b"}])
def test_a_page_beyond_loopback_needs_tls_and_tokens(options):
    assert reason(lambda: WebPort(Settings(web="0.0.0.0:0", **options))) == "INSECURE"


def test_settings_that_cannot_work_are_refused():
    assert reason(lambda: completed(Settings(web_hosts=("stook.example.org",)))) == "BAD_USAGE"
    as_url = Settings(web="127.0.0.1:0", web_hosts=("https://stook.example.org",))
    assert reason(lambda: WebPort(as_url)) == "BAD_USAGE"
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        assert reason(lambda: WebPort(Settings(web=address))) == "CANNOT_LISTEN"


@pytest.mark.slow
def test_stook_web_opens_a_page_that_needs_no_token_and_keeps_the_limits(site, browser):
    from tests.web.visitor import Visitor

    opener = site.folder / "opener"
    opener.write_text('#!/bin/sh\nprintf %s "$1" > opened.new && mv opened.new opened\n')
    opener.chmod(0o755)
    options = ["--listen=127.0.0.1:0", f"--web=127.0.0.1:{free_port()}", "--quota-gb=0.001"]
    options += ["--max-open-analyses=1", "--min-workers=0", "--max-workers=1"]
    site.faults.ask("hold", "stage2")
    server = site.start("web", [*STOOK, "web", *options], {"BROWSER": str(opener)})
    url = server.started()["web"]
    until((site.folder / "opened").exists)
    assert (site.folder / "opened").read_text() == url
    caller = Caller(url)
    foreign = {"Origin": "http://elsewhere.example.org"}
    assert caller.send("POST", "/api/example", headers=foreign).refusal == (403, "FOREIGN_ORIGIN")
    rebound = {"Host": "elsewhere.example.org"}
    assert caller.send("GET", "/api/analyses", headers=rebound).refusal == (403, "FOREIGN_HOST")

    example = caller.call("POST", "example")
    caller.call("POST", "analyses", example | {"name": "Held"})
    assert caller.send("POST", "/api/checks", example).refusal == (429, "TOO_MANY_ANALYSES")
    (site.folder / "large.csv").write_bytes(b"x" * (30 << 20))
    with closing(Visitor(browser, url)) as visitor:
        visitor.press("New analysis")
        visitor.page.get_by_label("Choose files").set_input_files(site.folder / "large.csv")
        visitor.sees("the quota is 1.0 MB")
        visitor.look("quota")
        visitor.follow("Your analyses")
        visitor.follow("Held")
        visitor.sees("Cancel the analysis")
        # A page that is watching does not keep the server from ending in good order.
        assert server.stop() == 0
    assert not server.family()
    assert "Traceback" not in server.output()
