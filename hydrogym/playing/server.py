"""The game's page and its few routes, on this computer alone. No request names a file."""

import json
import os
import re
import socket
from collections.abc import Callable

import uvicorn
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.datastructures import Headers
from starlette.requests import ClientDisconnect, Request
from starlette.responses import HTMLResponse, JSONResponse, PlainTextResponse, Response
from starlette.routing import Route
from starlette.types import ASGIApp, Receive, Scope, Send

from hydrogym.errors import InputError
from hydrogym.playing.desk import Command, Desk, StaleError
from hydrogym.playing.game import saved_text
from hydrogym.playing.view import setting_of
from hydrogym.reports.pages.document import document
from hydrogym.simulation.schedule import csv_text

LOOPBACK = "127.0.0.1"
_OWN_HOST = re.compile(r"(127\.0\.0\.1|localhost)(:\d{1,5})?", re.IGNORECASE)
_MOST_BODY_BYTES = 65536
_HEADERS = {"Cache-Control": "no-store", "X-Content-Type-Options": "nosniff", "X-Frame-Options": "DENY"}


def listen(port: int) -> socket.socket:
    """On that port, or on a free one if it cannot be had."""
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


def server_for(desk: Desk) -> uvicorn.Server:
    app = _OwnPageOnly(_routes(desk))
    return uvicorn.Server(
        uvicorn.Config(
            app, log_level="error", lifespan="off", ws="none", proxy_headers=False, timeout_graceful_shutdown=2
        )
    )


def _routes(desk: Desk) -> Starlette:
    game = desk.game
    data = setting_of(game) | {"game": desk.identity, "planners": desk.planners}
    autosave = game.autosave and game.autosave.name
    page = document("play", data, scenario=game.scenario, forecast=game.forecast, autosave=autosave)

    def state(request: Request) -> Response:
        return JSONResponse(desk.show(request.query_params.get("shown")), headers=_HEADERS)

    def answer(body: bytes) -> Response:
        try:
            desk.do(_command(body))
        except InputError as error:
            message = str(error).encode(errors="replace").decode()
            return JSONResponse(
                desk.show() | {"error": message}, 409 if isinstance(error, StaleError) else 400, _HEADERS
            )
        return JSONResponse(desk.show(), headers=_HEADERS)

    async def command(request: Request) -> Response:
        # A form on another site cannot send this type without asking first, and that is never granted.
        if request.headers.get("content-type", "").partition(";")[0].strip() != "application/json":
            return PlainTextResponse("Send JSON.", 415)
        body = b""
        try:
            async for chunk in request.stream():
                if len(body := body + chunk) > _MOST_BODY_BYTES:
                    return PlainTextResponse("The command is too long.", 413)
        except ClientDisconnect:
            return PlainTextResponse("The command is cut short.", 400)
        return await run_in_threadpool(answer, body)

    def download(name: str, media_type: str, text: Callable[[], str]) -> Route:
        headers = _HEADERS | {"Content-Disposition": f'attachment; filename="{name}"'}
        return Route(f"/{name}", lambda request: Response(text(), 200, headers, media_type))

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
        refusal = PlainTextResponse(f"This game answers only its own page, at http://{LOOPBACK}.", 403)
        await (self._app if is_own and not is_embedded else refusal)(scope, receive, send)
