"""What our own OPC UA server and the emulated PLC's have in common."""

import gc
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager

from asyncua import Server, ua

from bumpless.common.errors import BumplessError
from bumpless.config.network import Address


async def new_server(name: str, limits: Mapping[str, int] | None = None) -> Server:
    """Make a server that has no administrator, and states the most nodes that it takes in a request of each kind."""
    server, collecting = Server(), gc.isenabled()
    gc.disable()  # nothing of the standard address space is garbage, and looking takes a third of the time
    try:
        await server.init()
    finally:
        if collecting:
            gc.enable()
    server.set_server_name(name)
    server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
    server.set_identity_tokens([ua.AnonymousIdentityToken])
    server.allow_remote_admin(False)
    for service, most in (limits or {}).items():
        node = getattr(ua.ObjectIds, f"Server_ServerCapabilities_OperationLimits_MaxNodesPer{service}")
        await server.get_node(node).write_value(ua.Variant(most, ua.VariantType.UInt32))
    return server


@asynccontextmanager
async def listening(server: Server, endpoint: str, address: Address, remedy: str) -> AsyncIterator[int]:
    """Listen at `address` under the name `endpoint`, and yield the port."""
    server.set_endpoint(endpoint)
    server.socket_address = address
    try:
        await server.start()
    except OSError as error:
        raise BumplessError(f"{address.unusable(error)} {remedy}") from error
    try:
        assert server.bserver is not None
        yield server.bserver.port
    finally:
        # asyncua would wait up to a second for its clock task to notice.
        if clock := server.iserver.time_task:
            server.iserver.time_task = None
            clock.cancel()
        await server.stop()
