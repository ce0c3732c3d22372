"""The application: the page, its files, and the routes of the API."""

from pathlib import Path

from fastapi import FastAPI, Request, Response
from fastapi.responses import HTMLResponse
from fastapi.staticfiles import StaticFiles
from jinja2 import Environment, PackageLoader, StrictUndefined
from starlette.exceptions import HTTPException

from stook import __version__
from stook._errors import StookError
from stook.api.check.roles import ROLE_WORDS
from stook_services.gateway.office import Office
from stook_services.gateway.requests import MAX_ANALYSIS_NAME
from stook_services.web.refusals import refusal
from stook_services.web.routes import analyses, preparing, results, session


def build_app(office: Office) -> FastAPI:
    """Return the application of a gateway."""
    app = FastAPI(
        title="Stook",
        version=__version__,
        summary="Analyses of series of plant variety trials: the same ones as over gRPC.",
        openapi_url="/api/openapi.json",
        # These two pages would load their scripts from another host.
        docs_url=None,
        redoc_url=None,
        telemetry={"auto_configure": False, "tracing": False, "metrics": False, "logs": False},
    )
    app.state.office = office
    for routes in (session, preparing, analyses, results):
        app.include_router(routes.router)
    app.include_router(session.without_token)
    app.mount("/static", StaticFiles(directory=Path(__file__).parent / "static"))
    page = _page()

    @app.get("/", include_in_schema=False)
    async def show_page() -> HTMLResponse:
        return HTMLResponse(page)

    @app.exception_handler(StookError)
    async def refuse(request: Request, error: StookError) -> Response:
        return refusal(error)

    @app.exception_handler(HTTPException)
    async def refuse_route(request: Request, error: HTTPException) -> Response:
        message = f"There is no {request.method} {request.url.path[:100]}. See /api/openapi.json."
        return refusal(StookError(message, "NO_SUCH_ROUTE"))

    return app


def _page() -> str:
    """Return the page. It is the same for everyone: all that is a client's comes from the API."""
    templates = Environment(
        loader=PackageLoader("stook_services.web"), autoescape=True, undefined=StrictUndefined
    )
    return templates.get_template("page.html").render(
        version=__version__, roles=ROLE_WORDS, longest_name=MAX_ANALYSIS_NAME
    )
