"""The HTTP application."""

from fastapi import FastAPI


def create_app(settings: object = None) -> FastAPI:
    app = FastAPI(title="fracable")

    @app.get("/healthz")
    async def health() -> dict[str, str]:
        return {"status": "ok"}

    return app
