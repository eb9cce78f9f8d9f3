"""JSON over HTTP."""

from __future__ import annotations

import asyncio
from collections.abc import AsyncGenerator

import httpx

from ...inputs.grid.sources import Source
from .common import MAX_BYTES, TIMEOUT_SECONDS, Numbers, SourceError, from_json, secret, trusted


async def readings(source: Source) -> AsyncGenerator[Numbers]:
    address, password = source.address, secret(source.password)
    url = f"{address.scheme}://{address.server}{address.path}"
    headers = {"Accept-Encoding": "identity"}
    headers |= {"Authorization": f"Bearer {secret(source.token)}"} if source.token else {}
    # A meter is on the site's own network, so no proxy of the environment is asked.
    async with httpx.AsyncClient(headers=headers, verify=trusted(), trust_env=False, timeout=None) as client:
        while True:
            reply, content = await _get(client, url)
            if reply.status_code == 401 and password and client.auth is None:
                is_digest = reply.headers.get("www-authenticate", "").lower().startswith("digest")
                client.auth = (httpx.DigestAuth if is_digest else httpx.BasicAuth)(address.username, password)
                continue
            if reply.status_code != 200:
                raise SourceError(f"answers {reply.status_code} {httpx.codes.get_reason_phrase(reply.status_code)}")
            yield from_json(content, source.values)
            await asyncio.sleep(source.interval_seconds)


async def _get(client: httpx.AsyncClient, url: str) -> tuple[httpx.Response, bytes]:
    content = b""
    try:
        async with asyncio.timeout(TIMEOUT_SECONDS), client.stream("GET", url) as reply:
            async for part in reply.aiter_bytes():
                if len(content := content + part) > MAX_BYTES:
                    break
    except TimeoutError:
        raise SourceError("does not answer") from None
    except httpx.HTTPError as error:
        is_distrusted = "CERTIFICATE_VERIFY_FAILED" in str(error)
        raise SourceError("has a certificate that is not trusted" if is_distrusted else "cannot be reached") from None
    return reply, content
