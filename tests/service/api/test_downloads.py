import asyncio

from service.routes.results import TimeoutStream


def test_a_stream_waits_for_its_chunks_but_not_for_a_client_that_stops_reading():
    sent = []

    async def chunks():
        await asyncio.sleep(0.1)
        for chunk in (b"first", b"second", b"third"):
            yield chunk

    async def send(message):
        sent.append(message.get("body"))
        if sent[-1] == b"second":
            await asyncio.Event().wait()

    response = TimeoutStream(chunks())
    response.timeout_seconds = 0.05
    asyncio.run(response.stream_response(send))
    assert sent == [None, b"first", b"second"]
