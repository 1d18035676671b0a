from types import SimpleNamespace

import pytest

from coopsense.common.wire.addresses import Address
from coopsense.fusion.web.board import Board
from coopsense.fusion.web.server import WebServer
from support.outputs import decider_for


@pytest.fixture
def serve():
    """Starts web servers in this process. Their clock stands still unless the test moves it."""
    servers = []

    def start(token=None, port=0, **extras):
        site = SimpleNamespace(now=0.0, troubles={})
        site.board = Board(0.01, site.troubles, lambda: site.now)
        site.server = WebServer(
            site.board, Address("127.0.0.1", port), token, insecure=False, **extras
        )
        site.port, site.decider = site.server.address.port, decider_for(site.board)
        servers.append(site.server)
        return site

    yield start
    for server in servers:
        server.close()
