import asyncio
import json
import time

from master.runtime.control_server import serve


async def test_a_command_whose_sender_has_given_up_is_not_obeyed(tmp_path_factory):
    path, obeyed = tmp_path_factory.mktemp("s") / "s", []
    async with serve(path, lambda request: obeyed.append(request) or {}):
        reader, writer = await asyncio.open_unix_connection(path)
        for name, left_s in (("late", -0.1), ("in time", 1000)):
            writer.write(json.dumps({"action": name, "until_s": time.monotonic() + left_s}).encode() + b"\n")
        replies = [json.loads(await reader.readline()) for _ in range(2)]
        writer.close()
    assert (obeyed, replies) == ([{"action": "in time"}], [{"error": "the request is too old"}, {}])
