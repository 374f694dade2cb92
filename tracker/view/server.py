"""The web server: the page's files, its layout and its frames, for this machine's browser only."""

import asyncio
import mimetypes
import re
import signal
import socket
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import Any

import uvicorn
from pydantic_core import to_json
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.datastructures import Headers, MutableHeaders
from starlette.requests import Request
from starlette.responses import PlainTextResponse, Response
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from tracker.errors import TrackerError
from tracker.view.frames import Frame, FrameSource
from tracker.view.loading import Loading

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


def serve(source: FrameSource, listener: socket.socket, announce: Callable[[str], None]) -> None:
    """Serve until SIGINT or SIGTERM, or until loading fails. `announce` is told the address."""
    options = uvicorn.Config(
        build_app(source, lambda: server.should_exit),
        log_level="error",
        lifespan="off",
        ws="none",
        proxy_headers=False,
        server_header=False,
        timeout_graceful_shutdown=2,
    )
    server: uvicorn.Server = uvicorn.Server(options)
    for number in (signal.SIGINT, signal.SIGTERM):
        # Uvicorn raises the signal again when it is done, at the handler that it found.
        signal.signal(number, lambda *_: setattr(server, "should_exit", True))
    announce(f"http://127.0.0.1:{listener.getsockname()[1]}/")
    if isinstance(source, Loading):
        source.start(on_failure=lambda: setattr(server, "should_exit", True))
    server.run([listener])
    if isinstance(source, Loading) and source.failure:
        raise source.failure


def build_app(source: FrameSource, stopping: Callable[[], bool]) -> ASGIApp:
    def once_loaded(answer: Callable[[Request], Frame]) -> Callable[[Request], Awaitable[Response]]:
        async def respond(request: Request) -> Response:
            while source.done < 1:
                if stopping():
                    return PlainTextResponse("the view is stopping", 503)
                await asyncio.sleep(0.05)
            try:
                return await run_in_threadpool(lambda: _json(answer(request)))
            except ValueError:
                return PlainTextResponse("the query makes no sense", 400)

        return respond

    mimetypes.add_type("text/javascript", ".js")  # the Windows registry may say otherwise
    files = StaticFiles(directory=STATIC, html=True)
    routes = [
        Route("/progress", lambda request: _json(source.done)),
        Route("/layout", once_loaded(lambda request: source.layout())),
        Route("/frame", once_loaded(lambda request: source.frame(request.query_params))),
        Mount("/", files),
    ]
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
