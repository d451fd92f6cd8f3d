"""The review's server. It holds patients' data, so it answers only its own pages.

No address names a file: a recording is its number in the worklist.
"""

import hmac
import logging
import secrets
from collections.abc import Mapping
from typing import Any

from flask import Flask, Response, abort, jsonify, request
from waitress.server import create_server
from werkzeug.exceptions import HTTPException

from ecgnn.batch.runner import Row, Settings, Task
from ecgnn.errors import InputError
from ecgnn.report import served
from ecgnn.review._worklist import ConflictError, Worklist

HOST = "127.0.0.1"
LARGEST_REQUEST = 8 << 20  # bytes; five minutes of marks in 12 leads take about one eighth
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


def _refusal(text: str, status: int) -> Response:
    return Response(text.encode(errors="replace"), status, mimetype="text/plain")


def _page(text: str) -> Response:
    return Response(text.encode(errors="replace"), mimetype="text/html")


def _add_guards(app: Flask, token: str) -> None:
    @app.before_request
    def refuse_strangers() -> None:
        host, port = request.headers.get("Host", ""), request.environ["SERVER_PORT"]
        if host not in (f"{HOST}:{port}", f"localhost:{port}"):
            abort(403, "This server answers only to its own address.")
        if not hmac.compare_digest(request.path.split("/")[1].encode(), token.encode()):
            abort(403, "Open the whole address that `ecgnn review` printed.")
        # A browser names the page behind each request that could change something.
        origin = request.headers.get("Origin")
        if origin != f"http://{host}" and (origin or request.method not in ("GET", "HEAD")):
            abort(403, "This server answers only its own pages.")

    @app.after_request
    def add_headers(response: Response) -> Response:
        response.headers.update(_HEADERS)
        return response

    app.register_error_handler(HTTPException, lambda e: _refusal(e.description, e.code))
    app.register_error_handler(ConflictError, lambda error: _refusal(str(error), 409))
    app.register_error_handler(InputError, lambda error: _refusal(str(error), 400))


def _add_routes(app: Flask, token: str, worklist: Worklist) -> None:
    one = f"/{token}/<int(max={len(worklist) - 1}):number>"

    @app.get(f"/{token}/")
    def index() -> Response:
        return _page(worklist.page())

    @app.get(f"{one}/")
    def report(number: int) -> Response:
        return _page(worklist.report(number))

    @app.get(f"{one}/prepare")
    def prepare(number: int) -> Response:
        worklist.prepare_after(number)
        return jsonify()

    @app.get(f"{one}/strips/<int:strip>")
    def signal(number: int, strip: int) -> Response:
        strips = worklist.recording(number).strips
        return jsonify(strips.pack_strip(strip)) if strip < strips.count else abort(404)

    @app.get(f"{one}/groups")
    def groups(number: int) -> Response:
        own = worklist.recording(number)
        return _page(served.groups_page(own.strips, worklist.place(number), own.groups()))

    @app.get(f"{one}/summary")
    def summary(number: int) -> Response:
        return _page(served.summary_page(worklist.recording(number).strips, worklist.place(number)))

    @app.post(f"{one}/changes")
    def change(number: int) -> Response:
        asked = request.get_json()
        try:
            shown = [int(strip) for strip in asked.get("shown", ())]
            worklist.change(number, asked)
        except InputError:
            raise
        except (AttributeError, LookupError, TypeError, ValueError, OverflowError) as error:
            raise InputError(f"That is no change that a review knows: {error!r}.") from error
        own = worklist.recording(number)
        again = served.measured_again(own.strips, shown, worklist.progress()) if shown else {}
        return jsonify(revision=own.revision, next=worklist.next_unreviewed(number), **again)


class Server:
    """Listens from the moment that it is made, at `address`, and answers once it is `run`."""

    def __init__(
        self, rows: Mapping[Task, Row], settings: Settings, reviewer: str, port: int
    ) -> None:
        app, token = Flask(__name__, static_folder=None), secrets.token_urlsafe(24)
        _add_guards(app, token)
        _add_routes(app, token, Worklist(rows, settings, reviewer))
        try:  # one thread, so that one change is over before the next begins
            server: Any = create_server(
                app, host=HOST, port=port, threads=1, max_request_body_size=LARGEST_REQUEST
            )
        except (OSError, ValueError, OverflowError) as error:
            raise InputError(
                f"Cannot listen on port {port}: {error}. Choose another --port."
            ) from error
        logging.getLogger("waitress.queue").setLevel(logging.ERROR)
        self._server, self.address = server, f"http://{HOST}:{server.effective_port}/{token}/"

    def run(self) -> None:
        """Until Ctrl+C."""
        self._server.run()
