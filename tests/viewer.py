"""Stands in for the live page's script."""

import asyncio
import time

import aiohttp

PATIENCE_S = 120


class Viewer:
    """Inside its `with` block, `topics` holds the newest of each that it has been sent."""

    def __init__(self, url, **headers):
        self.url, self._headers, self._runner = url, headers, asyncio.Runner()
        self.topics = {}

    def __enter__(self):
        async def connect():
            self._session = aiohttp.ClientSession()
            self.socket = await self._session.ws_connect(f"{self.url}news", headers=self._headers)

        try:
            self._runner.run(connect())
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self._runner.run(self._session.close())
        self._runner.close()

    def say(self, text):
        """Return the news, or None if the server has closed the socket."""
        self._runner.run(self.socket.send_str(text))
        answer = self._runner.run(self.socket.receive(PATIENCE_S))
        if answer.type != aiohttp.WSMsgType.TEXT:
            return None
        self.topics |= (news := answer.json())
        return news

    def wait_for(self, topic, condition=bool):
        give_up_at = time.monotonic() + PATIENCE_S
        while not (topic in self.topics and condition(self.topics[topic])):
            assert self.say("{}") is not None and time.monotonic() < give_up_at, self.topics.get(topic)
        return self.topics[topic]
