"""A TCP proxy that delays bytes without parsing them, for benchmarks. Tests of faults use metadata_proxy.py."""

import asyncio
import contextlib
import threading
import time


@contextlib.contextmanager
def delaying_proxy(listen_port, target_port, round_trip):
    async def carry(reader, writer):
        pending = asyncio.Queue()

        async def deliver():
            while (item := await pending.get())[1]:
                await asyncio.sleep(item[0] - time.monotonic())
                writer.write(item[1])
            writer.close()

        delivering = asyncio.create_task(deliver())
        with contextlib.suppress(ConnectionError):
            while data := await reader.read(1 << 20):
                pending.put_nowait((time.monotonic() + round_trip / 2, data))
        pending.put_nowait((0, b""))
        await delivering

    async def connect(reader, writer):
        with contextlib.suppress(ConnectionError, asyncio.CancelledError):
            far_reader, far_writer = await asyncio.open_connection("127.0.0.1", target_port, limit=1 << 20)
            await asyncio.gather(carry(reader, far_writer), carry(far_reader, writer))

    with serving(connect, listen_port):
        yield


@contextlib.contextmanager
def serving(connect, port, tls=None):
    """Runs `connect(reader, writer)` for each connection to a loopback port, on a thread of its own."""

    async def serve():
        async with await asyncio.start_server(connect, "127.0.0.1", port, ssl=tls):
            listening.set()
            await asyncio.to_thread(stopping.wait)

    listening, stopping = threading.Event(), threading.Event()
    threading.Thread(target=asyncio.run, args=(serve(),), daemon=True).start()
    assert listening.wait(10), f"the proxy could not listen on {port}"
    try:
        yield
    finally:
        stopping.set()
