"""The game's page and its few routes, on this computer alone. No request names a file."""

import json
import os
import re
import socket
from collections.abc import Callable
from http import HTTPStatus

import uvicorn
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.datastructures import Headers
from starlette.requests import ClientDisconnect, Request
from starlette.responses import HTMLResponse, JSONResponse, PlainTextResponse, Response
from starlette.routing import Route
from starlette.types import ASGIApp, Receive, Scope, Send

from hydrogym.errors import InputError
from hydrogym.playing.game import saved_text
from hydrogym.playing.session import Command, GameSession, StaleError
from hydrogym.playing.view import fixed_view
from hydrogym.reports.pages.document import document
from hydrogym.simulation.schedule import csv_text

LOOPBACK = "127.0.0.1"
_OWN_HOST = re.compile(r"(127\.0\.0\.1|localhost)(:\d{1,5})?", re.IGNORECASE)
_MOST_BODY_BYTES = 65536
_HEADERS = {"Cache-Control": "no-store", "X-Content-Type-Options": "nosniff", "X-Frame-Options": "DENY"}


def listen(port: int) -> socket.socket:
    """A socket on that port, or on a free one if it cannot be had."""
    listener = socket.socket(socket.AF_INET, socket.SOCK_STREAM, socket.IPPROTO_TCP)
    if os.name == "posix":  # so that a resumed game gets its port back; on Windows it would share one in use
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    try:
        listener.bind((LOOPBACK, port))
        listener.listen()
    except OSError as error:
        listener.close()
        if port:
            return listen(0)
        raise InputError(f"no port on {LOOPBACK} can be opened ({error.strerror}). Play with --terminal.") from None
    return listener


def server_for(session: GameSession) -> uvicorn.Server:
    app = _OwnPageOnly(_routes(session))
    config = uvicorn.Config(
        app, log_level="error", lifespan="off", ws="none", proxy_headers=False, timeout_graceful_shutdown=2
    )
    return uvicorn.Server(config)


def _routes(session: GameSession) -> Starlette:
    game = session.game
    data = fixed_view(game) | {"game": session.identity, "planners": session.planners}
    autosave = None if game.autosave is None else game.autosave.name
    page = document("play", data, scenario=game.scenario, forecast=game.forecast, autosave=autosave)

    def state(request: Request) -> Response:
        return JSONResponse(session.show(request.query_params.get("shown")), headers=_HEADERS)

    def answer(body: bytes) -> Response:
        try:
            session.do(_command(body))
        except InputError as error:
            message = str(error).encode(errors="replace").decode()
            status = HTTPStatus.CONFLICT if isinstance(error, StaleError) else HTTPStatus.BAD_REQUEST
            return JSONResponse(session.show() | {"error": message}, status, _HEADERS)
        return JSONResponse(session.show(), headers=_HEADERS)

    async def command(request: Request) -> Response:
        # A form on another site cannot send this type without asking first, and that is never granted.
        media_type, _, _ = request.headers.get("content-type", "").partition(";")
        if media_type.strip() != "application/json":
            return PlainTextResponse("Send JSON.", HTTPStatus.UNSUPPORTED_MEDIA_TYPE)
        body = b""
        try:
            async for chunk in request.stream():
                body += chunk
                if len(body) > _MOST_BODY_BYTES:
                    return PlainTextResponse("The command is too long.", HTTPStatus.REQUEST_ENTITY_TOO_LARGE)
        except ClientDisconnect:
            return PlainTextResponse("The command is cut short.", HTTPStatus.BAD_REQUEST)
        return await run_in_threadpool(answer, body)

    def download(name: str, media_type: str, text: Callable[[], str]) -> Route:
        headers = _HEADERS | {"Content-Disposition": f'attachment; filename="{name}"'}
        return Route(f"/{name}", lambda request: Response(text(), headers=headers, media_type=media_type))

    return Starlette(
        routes=[
            Route("/", lambda request: HTMLResponse(page, headers=_HEADERS)),
            Route("/state", state),
            Route("/command", command, methods=["POST"]),
            download("schedule.csv", "text/csv", lambda: csv_text(game.schedule)),
            download("game.json", "application/json", lambda: saved_text(game)),
        ]
    )


def _command(body: bytes) -> Command:
    try:
        keys = json.loads(body)
    except (ValueError, RecursionError):
        keys = None
    if not isinstance(keys, dict):
        raise InputError("the command is no JSON object. Reload the page.")
    return Command.from_dict(keys)


class _OwnPageOnly:
    """Another site's page can reach loopback too: by its own name, rebound to this address, or with its own Origin."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        headers = Headers(scope=scope)
        host = headers.get("host", "")
        is_own = _OWN_HOST.fullmatch(host) and set(headers.getlist("origin")) <= {f"http://{host}"}
        is_embedded = headers.get("sec-fetch-site") in ("cross-site", "same-site") and scope["path"] != "/"
        if is_own and not is_embedded:
            await self._app(scope, receive, send)
        else:
            message = f"This game answers only its own page, at http://{LOOPBACK}."
            await PlainTextResponse(message, HTTPStatus.FORBIDDEN)(scope, receive, send)
