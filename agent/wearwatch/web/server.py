"""The worker's HTTP server."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from aiohttp import web
from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest

from wearwatch.errors import InputError
from wearwatch.web.agent import Agent
from wearwatch.web.metrics import AgentCollector

_PROMETHEUS_TEXT = "text/plain; version=0.0.4; charset=utf-8"


def application(agent: Agent) -> web.Application:
    registry = CollectorRegistry()
    registry.register(AgentCollector(agent))
    ProcessCollector(registry=registry)

    async def metrics(_: web.Request) -> web.Response:
        headers = {"Content-Type": _PROMETHEUS_TEXT}
        return web.Response(body=generate_latest(registry), headers=headers)

    async def healthz(_: web.Request) -> web.Response:
        problems = agent.problems()
        return web.Response(
            text="\n".join(problems or ["ok"]) + "\n", status=503 if problems else 200
        )

    async def readyz(_: web.Request) -> web.Response:
        ready = agent.ready
        return web.Response(
            text="ready\n" if ready else "not ready\n", status=200 if ready else 503
        )

    app = web.Application()
    app.add_routes(
        [web.get("/metrics", metrics), web.get("/healthz", healthz), web.get("/readyz", readyz)]
    )
    return app


@asynccontextmanager
async def serve(agent: Agent, host: str, port: int) -> AsyncIterator[str]:
    """Serve within the block, which gets the base URL. Port 0 takes any free one."""
    runner = web.AppRunner(application(agent), access_log=None, shutdown_timeout=0.5)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, host, port).start()
        except OSError as error:
            raise InputError(
                f"cannot listen on {host}:{port} ({error.strerror}); choose another --port"
            ) from None
        yield f"http://{f'[{host}]' if ':' in host else host}:{runner.addresses[0][1]}"
    finally:
        await runner.cleanup()
