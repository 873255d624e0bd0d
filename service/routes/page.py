"""The page at /, its files, and the examples that it offers. None of them holds data, so none needs a key."""

from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

from fastapi import APIRouter, Request, Response
from fastapi.staticfiles import StaticFiles

from service.examples import Example, load_examples

_POLICY = {
    "default-src": "'none'",
    "script-src": "'self'",
    "style-src": "'self' 'unsafe-inline'",  # plotly writes its own styles
    "img-src": "'self' data: blob:",  # and draws maps as images
    "connect-src": "'self'",
    "base-uri": "'none'",
    "form-action": "'none'",
    "frame-ancestors": "'none'",
}
_HEADERS = {
    "Content-Security-Policy": "; ".join(f"{name} {sources}" for name, sources in _POLICY.items()),
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",  # revalidate, so that an upgrade never mixes old modules with new
}


def _plotly_folder() -> Path:
    """Find plotly's script without importing the package, which is not otherwise used."""
    package = find_spec("plotly")
    if package is None or package.origin is None:
        raise ModuleNotFoundError("the page needs the plotly package", name="plotly")
    return Path(package.origin).parent / "package_data"


_page_files = StaticFiles(directory=Path(__file__).parents[1] / "page")
_plotly_files = StaticFiles(directory=_plotly_folder())

router = APIRouter(include_in_schema=False)


async def _serve(files: StaticFiles, name: str, request: Request) -> Response:
    response = await files.get_response(name, request.scope)
    response.headers.update(_HEADERS)
    return response


def _for_the_page(example: Example) -> Example:
    """On the page files are dropped, not named, and a tree gets as many frames as its time slider needs."""
    if "morphology" in example.body:
        example.body["output"].pop("times", None)
    about, has_advice, _ = example.about.partition(" For your own")
    return replace(
        example, about=f"{about} Drop a file on the page to use your own." if has_advice else about
    )


@router.api_route("/", methods=["GET", "HEAD"])
async def index(request: Request) -> Response:
    return await _serve(_page_files, "index.html", request)


@router.get("/page/examples.json")
def examples() -> list[Example]:
    return [_for_the_page(example) for example in load_examples()]


@router.get("/page/plotly.min.js")
async def plotly_script(request: Request) -> Response:
    return await _serve(_plotly_files, "plotly.min.js", request)


@router.get("/page/{name:path}")
async def page_file(name: str, request: Request) -> Response:
    return await _serve(_page_files, name, request)
