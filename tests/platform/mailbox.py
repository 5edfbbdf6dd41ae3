"""A real SMTP server on loopback, which keeps what it is sent."""

import asyncio
import re
import threading
from contextlib import contextmanager
from email import message_from_bytes, policy

from aiosmtpd.smtp import SMTP

from tests.platform.waiting import wait_for


class Mailbox:
    def __init__(self):
        self.envelopes = []
        self.unknown = set()

    async def handle_RCPT(self, server, session, envelope, address, options):
        if address in self.unknown:
            return "550 No such mailbox"
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_DATA(self, server, session, envelope):
        self.envelopes.append(envelope)
        return "250 OK"

    @contextmanager
    def serving(self, scheme="smtp", ssl=None, **options):
        """Yields the server's URL. `ssl` is for TLS from the start; `options` are aiosmtpd's."""
        loop = asyncio.new_event_loop()
        starting = loop.create_server(
            lambda: SMTP(self, hostname="localhost", loop=loop, **options), "127.0.0.1", 0, ssl=ssl
        )
        thread = threading.Thread(target=loop.run_forever, daemon=True)
        thread.start()
        server = asyncio.run_coroutine_threadsafe(starting, loop).result()

        async def stop():
            server.close()
            # Until the last client's goodbye has been answered.
            if sessions := asyncio.all_tasks() - {asyncio.current_task()}:
                await asyncio.wait(sessions, timeout=10)

        try:
            yield f"{scheme}://127.0.0.1:{server.sockets[0].getsockname()[1]}"
        finally:
            asyncio.run_coroutine_threadsafe(stop(), loop).result()
            loop.call_soon_threadsafe(loop.stop)
            thread.join()
            loop.close()

    def received(self, address):
        own = [each for each in self.envelopes if address in each.rcpt_tos]
        return [message_from_bytes(each.content, policy=policy.default) for each in own]

    def wait(self, address, count=1):
        """The `count`th mail to an address."""
        return wait_for("a mail", lambda: self.received(address)[count - 1 : count])[0]

    def link(self, address, count=1):
        return re.search(r"https?://\S+", self.wait(address, count).get_content())[0]


# That of the stack which the tests share.
MAILBOX = Mailbox()
