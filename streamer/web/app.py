"""The page, its routes, and the two for monitoring."""

import mimetypes
from collections.abc import Callable
from pathlib import Path

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse, PlainTextResponse
from fastapi.staticfiles import StaticFiles
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, generate_latest

from streamer.errors import SpinestreamError
from streamer.web.bodies import CheckedBodies
from streamer.web.guard import Guard
from streamer.web.proofreading.routes import proofreading_routes
from streamer.web.routes import Backend, data_routes, picture_routes, study_routes

_IN_WHEEL = Path(__file__).parent / "live"
PAGE = _IN_WHEEL if _IN_WHEEL.is_dir() else Path(__file__).parents[2] / "dashboards" / "live"


def create_app(
    backend: Backend, registry: CollectorRegistry, healthy: Callable[[], bool], token: str | None
) -> FastAPI:
    # FastAPI would export traces of each request if the computer's environment asked for that.
    app = FastAPI(
        openapi_url=None,
        telemetry={"auto_configure": False, "tracing": False, "metrics": False, "logs": False},
    )
    app.add_middleware(CheckedBodies)
    app.middleware("http")(Guard(token))  # the one added last comes first

    # These two are answered on the server's loop, so slow pictures cannot hold them up.
    @app.get("/healthz")
    async def healthz() -> Response:
        return PlainTextResponse("ok\n") if healthy() else PlainTextResponse("not ready\n", 503)

    @app.get("/metrics")
    async def metrics() -> Response:
        return Response(generate_latest(registry), media_type=CONTENT_TYPE_LATEST)

    @app.exception_handler(SpinestreamError)
    async def refused(request: Request, error: SpinestreamError) -> Response:
        status = 404 if request.method == "GET" else 409
        return JSONResponse({"error": f"{error.cause} {error.fix}"}, status)

    @app.exception_handler(RequestValidationError)
    async def malformed(_: Request, error: RequestValidationError) -> Response:
        problem = error.errors()[0]
        text = f"{'.'.join(map(str, problem['loc']))}: {problem['msg']}."
        return JSONResponse({"error": text.encode(errors="replace").decode()}, 422)

    app.include_router(data_routes(backend), prefix="/api")
    app.include_router(study_routes(backend.folder), prefix="/api")
    app.include_router(proofreading_routes(backend), prefix="/api")
    app.include_router(picture_routes(backend.folder), prefix="/api")
    # The registry of Windows may call these plain text, which a browser will not run.
    mimetypes.add_type("text/javascript", ".js")
    mimetypes.add_type("text/css", ".css")
    app.mount("/", StaticFiles(directory=PAGE, html=True))
    return app
