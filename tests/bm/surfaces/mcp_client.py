"""Uses each tool of `bm mcp` through the official client. Issue 1 must be at the small profile's design gate."""

import asyncio
import json
import os
import sys
from typing import Any

from mcp import ClientSession, StdioServerParameters, stdio_client
from mcp.types import TextContent


async def call(session: ClientSession, tool: str, **arguments: object) -> Any:
    result = await session.call_tool(tool, arguments)
    content = result.content[0]
    assert isinstance(content, TextContent) and not result.is_error, result
    return json.loads(content.text)


async def main(program: str) -> None:
    server = StdioServerParameters(command=program, args=["mcp", "--allow-decisions"], env=dict(os.environ))
    async with stdio_client(server) as (read, write), ClientSession(read, write) as session:
        await session.initialize()
        names = [tool.name for tool in (await session.list_tools()).tools]
        assert names == ["board", "waiting", "explain", "show_issue", "read_artifacts", "file_issue", "respond"], names

        assert (await call(session, "board", all=True))[0]["status"] == "design-gate"
        assert "waits for a decision" in (await call(session, "explain", issue=1))["why"]
        assert (await call(session, "show_issue", issue=1))["body"].strip() == "Please."
        assert "draft 1" in (await call(session, "read_artifacts", issue=1))[0]["text"]
        assert (await call(session, "file_issue", type="story", title="Small"))["number"] == 2
        assert (await session.call_tool("explain", {"issue": 9})).is_error

        version = (await call(session, "waiting"))[0]["version"]
        assert "approved #1" in (await call(session, "respond", issue=1, version=version, action="approve"))["result"]


asyncio.run(main(sys.argv[1]))
