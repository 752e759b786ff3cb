"""The console's files, with the API under them."""

import mimetypes
from pathlib import Path

from fastapi import FastAPI
from starlette.middleware.gzip import GZipMiddleware
from starlette.responses import FileResponse, Response
from starlette.staticfiles import StaticFiles
from starlette.types import Scope

from pumpscope_dashboards.api.app import create_api
from pumpscope_dashboards.api.site import ConsoleSite

_STATIC = Path(__file__).parent / "static"


class _Files(StaticFiles):
    async def get_response(self, path: str, scope: Scope) -> Response:
        response = await super().get_response(path, scope)
        # A browser may keep them, but must ask each time, lest it mix two releases.
        response.headers["cache-control"] = "no-cache"
        return response


def create_console(site: ConsoleSite) -> FastAPI:
    # Windows may have .js down as plain text, which a browser will not run as a module.
    mimetypes.add_type("text/javascript", ".js")
    app = create_api(site)
    app.add_middleware(GZipMiddleware, minimum_size=4096, compresslevel=1)
    app.mount("/static", _Files(directory=_STATIC))

    @app.api_route("/", methods=["GET", "HEAD"], include_in_schema=False)
    async def page() -> FileResponse:
        return FileResponse(_STATIC / "index.html")

    return app
