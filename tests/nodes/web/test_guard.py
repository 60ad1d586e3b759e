import asyncio
import logging

import aiohttp
import pytest
from yarl import URL

from tests.dashboard import TOKEN, WEB, frame_until, get, near, post, served, solid

BEARER = {"Authorization": f"Bearer {TOKEN}"}


async def refused_socket(sign, **options):
    with pytest.raises(aiohttp.WSServerHandshakeError) as caught:
        await sign.http.ws_connect("/api/frames", **options)
    return caught.value.status


async def test_another_site_cannot_drive_or_watch_the_sign(tmp_path):
    async with served(tmp_path) as sign:
        port = URL(sign.url).port
        renamed = f"other.example:{port}"
        for headers in (
            {"Origin": "http://other.example"},
            {"Origin": "null"},
            {"Origin": f"http://127.0.0.1:{port + 1}"},
            {"Host": renamed, "Origin": f"http://{renamed}"},
            {"Host": "127.0.0.1.other.example"},
        ):
            assert (await post(sign, "/api/blackout", json={"on": True}, headers=headers))[0] == 403
            assert await refused_socket(sign, headers=headers) == 403
        assert not (await get(sign, "/api/status"))["source"]["blackout"]
        own = {"Host": f"localhost:{port}", "Origin": f"http://localhost:{port}"}
        assert (await post(sign, "/api/blackout", json={"on": True}, headers=own))[0] == 200
        assert (await get(sign, "/api/status"))["source"]["blackout"]
        async with sign.http.get("/") as page:
            assert "frame-ancestors 'none'" in page.headers["Content-Security-Policy"]
        async with sign.http.get(URL("/static/..%2Fconfig.py", encoded=True)) as outside:
            assert outside.status == 404


async def test_a_token_guards_all_but_the_page_and_health(tmp_path, caplog):
    caplog.set_level(logging.DEBUG)
    protocol = f"token.{TOKEN.encode().hex()}"
    async with served(tmp_path, f'{WEB}token = "{TOKEN}"') as sign:
        for path in "metrics", "api/sign", "api/status", "api/faults", "api/wiring/main":
            for headers, status in ({}, 401), ({"Authorization": "Bearer é"}, 401), (BEARER, 200):
                async with sign.http.get(f"/{path}", headers=headers) as response:
                    assert response.status == status
                    assert TOKEN.encode() not in await response.read()
        for order in "brightness", "blackout", "text", "inject", "play", "release":
            assert (await post(sign, f"/api/{order}", json={}))[0] == 401
        for path in "/", "/static/main.js", "/healthz":
            async with sign.http.get(path) as response:
                assert response.status == 200
        foreign = BEARER | {"Origin": "http://other.example"}
        assert (await post(sign, "/api/release", headers=foreign))[0] == 403

        assert await refused_socket(sign) == 401
        assert await refused_socket(sign, protocols=["tlcsign.v1", protocol[:-2]]) == 401
        assert await refused_socket(sign, protocols=[protocol]) == 400
        async with sign.http.ws_connect("/api/frames", protocols=["tlcsign.v1", protocol]) as ws:
            await frame_until(ws, near(solid(255)))

        reader, writer = await asyncio.open_connection("127.0.0.1", URL(sign.url).port)
        writer.write(f"GET / HTTP/1.1\r\nAuthorization Bearer {TOKEN}\r\n\r\n".encode())
        assert b" 400 " in await reader.readline()
        writer.close()
    assert TOKEN not in caplog.text and protocol not in caplog.text
