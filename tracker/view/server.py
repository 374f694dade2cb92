"""The web server: the page's files, its layout and its frames, for this machine's browser only."""

import mimetypes
import re
import signal
import socket
from collections.abc import Callable
from pathlib import Path
from typing import Any

import uvicorn
from pydantic_core import to_json
from starlette.applications import Starlette
from starlette.datastructures import Headers, MutableHeaders
from starlette.requests import Request
from starlette.responses import PlainTextResponse, Response
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from tracker.errors import TrackerError
from tracker.view.frames import Source

STATIC = Path(__file__).parent / "static"

_LOOPBACK = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:\d+)?", re.IGNORECASE)
"""Any port will do, so that the page also works through an SSH tunnel."""
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; "
    "img-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'none'; "
    "frame-ancestors 'none'; require-trusted-types-for 'script'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cross-Origin-Opener-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}


def listen(port: int) -> socket.socket:
    """A socket on loopback. Port 0 is any free one."""
    try:
        return socket.create_server(("127.0.0.1", port))
    except OSError as error:
        cause = (error.strerror or "").partition(" (")[0]
        raise TrackerError(f"cannot serve on port {port}: {cause}; try --port 0") from None


def serve(source: Source, listener: socket.socket, announce: Callable[[str], None]) -> None:
    """Serve until SIGINT or SIGTERM. `announce` is told the page's address."""
    options = uvicorn.Config(
        build_app(source),
        log_level="error",
        lifespan="off",
        ws="none",
        proxy_headers=False,
        server_header=False,
        timeout_graceful_shutdown=2,
    )
    server = uvicorn.Server(options)
    for number in (signal.SIGINT, signal.SIGTERM):
        # Uvicorn raises the signal again when it is done, at the handler that it found.
        signal.signal(number, lambda *_: setattr(server, "should_exit", True))
    announce(f"http://127.0.0.1:{listener.getsockname()[1]}/")
    server.run([listener])


def build_app(source: Source) -> ASGIApp:
    def layout(request: Request) -> Response:
        return _json(source.layout())

    def frame(request: Request) -> Response:
        try:
            return _json(source.frame(request.query_params))
        except ValueError:
            return PlainTextResponse("the query makes no sense", 400)

    mimetypes.add_type("text/javascript", ".js")  # the Windows registry may say otherwise
    files = StaticFiles(directory=STATIC, html=True)
    routes = [Route("/layout", layout), Route("/frame", frame), Mount("/", files)]
    return _same_origin_only(Starlette(routes=routes))


def _json(value: Any) -> Response:
    text = to_json(value, inf_nan_mode="null", bytes_mode="hex", fallback=repr)
    return Response(text, media_type="application/json")


def _same_origin_only(app: ASGIApp) -> ASGIApp:
    """Refuse what another site makes the browser ask, even under a name that it points here."""

    async def guarded(scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        headers = Headers(scope=scope)
        host = headers.get("host", "")
        from_page = (
            _LOOPBACK.fullmatch(host)
            and headers.get("origin") in (None, f"http://{host}")
            and headers.get("sec-fetch-site") in (None, "none", "same-origin")
        )
        refusal = "This view answers only its own page. Type its address into the address bar."
        answer = app if from_page else PlainTextResponse(refusal, 403)
        await answer(scope, receive, send_with_headers)

    return guarded
