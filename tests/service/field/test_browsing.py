from contextlib import asynccontextmanager
from uuid import UUID

from asyncua import ua
from asyncua.server import binary_server_asyncio
from asyncua.server.uaprocessor import UaProcessor
from asyncua.ua.ua_binary import struct_from_binary

from bumpless.common.tags import Node
from bumpless.config import DeviceConfig
from bumpless.field.browsing import MOST_REFERENCES, Browser
from bumpless.field.serving import listening, new_server
from bumpless.security.certificates import Pki
from tests.support.network import ANY_PORT

BROWSE = ua.NodeId(ua.ObjectIds.BrowseRequest_Encoding_DefaultBinary)
BROWSE_NEXT = ua.NodeId(ua.ObjectIds.BrowseNextRequest_Encoding_DefaultBinary)
GUID = UUID(int=7)


class Paging(UaProcessor):
    """Gives three references at a time, and has one continuation point."""

    endless = False
    most_in_a_reply = None
    """If set, a page is as long as the client asks, and one longer than this is refused."""
    size = 3
    rest = None

    def page(self, result):
        result.References, self.rest = result.References[: self.size], result.References[self.size :] or None
        result.ContinuationPoint = b"more" if self.rest or self.endless else None
        return result

    def send_response(self, handle, header, response, *more):
        if isinstance(response, ua.BrowseResponse):
            for at, result in enumerate(response.Results):
                if self.most_in_a_reply and min(len(result.References), self.size) > self.most_in_a_reply:
                    self.rest = None
                    raise ua.uaerrors.BadResponseTooLarge
                if len(result.References) > self.size:
                    refusal = ua.BrowseResult(ua.StatusCode(ua.StatusCodes.BadNoContinuationPoints))
                    response.Results[at] = refusal if self.rest else self.page(result)
        super().send_response(handle, header, response, *more)

    async def _process_message(self, kind, request, header, body):
        if kind == BROWSE and self.most_in_a_reply:
            self.size = struct_from_binary(ua.BrowseParameters, body.copy()).RequestedMaxReferencesPerNode
        if kind != BROWSE_NEXT:
            return await super()._process_message(kind, request, header, body)
        released = struct_from_binary(ua.BrowseNextParameters, body).ReleaseContinuationPoints
        response = ua.BrowseNextResponse()
        response.Parameters.Results = [self.page(ua.BrowseResult(References=[] if released else self.rest or []))]
        self.send_response(request.RequestHandle, header, response)
        return True


@asynccontextmanager
async def paging_server(monkeypatch):
    monkeypatch.setattr(binary_server_asyncio, "UaProcessor", Paging)
    server = await new_server("paging")
    index = await server.register_namespace("urn:plc")
    folders = [await server.nodes.objects.add_folder(f"ns={index};s={name}", f"{index}:{name}") for name in "AB"]
    for name, folder in zip("AB", folders, strict=True):
        for count in range(10):
            await folder.add_variable(f"ns={index};s={name}{count}", f"{index}:T{count}", float(count))
    for name, identifier in (("Number", 7), ("Guid", GUID), ("Bytes", b"\x01\xff")):
        await folders[0].add_variable(ua.NodeId(identifier, index), f"{index}:{name}", True)
    await folders[0].add_reference(folders[1], ua.ObjectIds.Organizes, bidirectional=False)
    await folders[1].add_reference(folders[0], ua.ObjectIds.Organizes, bidirectional=False)
    async with listening(server, "opc.tcp://127.0.0.1:0", ANY_PORT, "") as port:
        yield DeviceConfig(endpoint=f"opc.tcp://127.0.0.1:{port}", security="none", timeout_s=10)


async def test_a_walk_follows_continuation_points_and_ends_on_any_server(monkeypatch, tmp_path):
    async with paging_server(monkeypatch) as config:

        async def walk(under=None, most=MOST_REFERENCES):
            async with Browser.open("plc", config, Pki(tmp_path), most) as browser:
                found = await browser.walk(under)
                return found, await browser.describe(found.places)

        found, tags = await walk()
        assert (found.complete, found.refused, len(tags)) == (True, [], 23)
        nodes = {tag.place.name: str(tag.place.node).removeprefix("nsu=urn:plc;") for tag in tags}
        assert [nodes[f"A.{name}"] for name in ("T9", "Number", "Guid", "Bytes")] == [
            "s=A9",
            "i=7",
            f"g={GUID}",
            "b=Af8=",
        ]
        assert [tag.info.value for tag in tags if tag.place.path[0] == "B"] == list(range(10))
        assert (await walk(Node("urn:plc", "s=Missing")))[0].refused == ["nsu=urn:plc;s=Missing (BadNodeIdInvalid)"]
        assert not (await walk(most=12))[0].complete
        monkeypatch.setattr(Paging, "endless", True)
        assert not (await walk(most=5000))[0].complete


async def test_a_folder_too_large_for_one_reply_is_asked_for_in_smaller_pages(monkeypatch, tmp_path):
    monkeypatch.setattr(Paging, "most_in_a_reply", 5)
    async with paging_server(monkeypatch) as config, Browser.open("plc", config, Pki(tmp_path)) as browser:
        found = await browser.walk()
    assert (found.complete, found.refused, len(found.places)) == (True, [], 23)
