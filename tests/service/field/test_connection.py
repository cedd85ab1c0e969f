"""Deadlines, lifetimes, passing faults and logins."""

import asyncio
import errno
import socket
from contextlib import asynccontextmanager
from datetime import UTC, datetime

import pytest
from asyncua import ua
from asyncua.common.utils import wait_for
from asyncua.server.user_managers import UserManager

from bumpless.cli.browse import browse
from bumpless.cli.init import init
from bumpless.commissioning.check_connection import check_connection
from bumpless.common.errors import BumplessError
from bumpless.common.tags import Node, TagUse, Write
from bumpless.common.tasks import in_background
from bumpless.config import load_config
from bumpless.field import Link, LinkError, connection, link
from bumpless.field.failures import explain
from bumpless.field.transport import deadline
from bumpless.loop import State
from bumpless.security.certificates import Pki
from tests.support.configs import device_table, loop_config, service_config
from tests.support.device import Manners, serving_device
from tests.support.network import Plc, reaches, running, until

LEVEL = Node(None, "s=Level")
HOUR_S = 3600


@pytest.fixture
def manners(monkeypatch):
    return Manners().install(monkeypatch)


@pytest.fixture
async def device(manners):
    async with serving_device() as device:
        await device.add("Level", 4.5)
        yield device


@asynccontextmanager
async def linked(device, folder, **keys):
    supervisor = Link("plc", device.config(**keys), [TagUse("", LEVEL)], Pki(folder))
    async with in_background([supervisor.run()]):
        await asyncio.wait_for(supervisor.tried.wait(), 30)
        yield supervisor


async def level(session):
    (reading,) = await session.read_in_order([LEVEL])
    return reading.problem or reading.value


def standard(device, name, value, kind):
    node = ua.NodeId(getattr(ua.ObjectIds, name))
    return device.server.write_attribute_value(node, ua.DataValue(ua.Variant(value, ua.VariantType[kind])))


async def test_no_step_of_connecting_is_held_to_a_cycles_deadline(tmp_path, manners, device):
    manners.delays_s = dict.fromkeys(("Hello", "CreateSession", "ActivateSession", "Read"), 0.06)
    async with device.session(tmp_path, LEVEL, timeout_s=0.03) as session:
        assert session.tags[LEVEL].value == 4.5
        with pytest.raises(LinkError, match=r"no answer within 0.03 s \(timeout_s\)"):
            await level(session)


async def test_a_reply_that_comes_just_at_the_deadline_cancels_nobody():
    reply = asyncio.get_running_loop().create_future()

    async def request():
        async with deadline(0):
            asyncio.get_running_loop().call_soon(reply.set_result, "too late")
            await wait_for(reply, 60)

    with pytest.raises(TimeoutError):
        await request()


async def test_a_login_that_outlasts_its_session_is_given_a_longer_one(tmp_path, monkeypatch, manners, device):
    monkeypatch.setattr(connection, "SESSION_TIMEOUT_S", 0.1)
    device.server.iserver.min_session_timeout_ms, manners.delays_s = 0, {"ActivateSession": 0.3}
    async with linked(device, tmp_path, timeout_s=0.05) as supervisor:
        assert not supervisor.status().connected
        await until(lambda: supervisor.status().connected)


async def test_the_deadline_for_connecting_is_named_and_goes_from_init_into_the_file(tmp_path, manners):
    manners.delays_s, path = {"CreateSession": 0.2}, tmp_path / "unit.toml"
    async with Plc().serving() as endpoint:
        with pytest.raises(BumplessError, match=r"no answer within 0.1 s \(--connect-timeout\)"):
            await asyncio.to_thread(browse, endpoint, security="none", connect_timeout_s=0.1)
        keys = {"output": path, "security": "none", "connect_timeout_s": 45.0}
        await asyncio.to_thread(init, endpoint, "TIC101.PV", "TIC101.RemoteOut", **keys)
        path.write_text(path.read_text().replace("connect_timeout_s = 45.0", "connect_timeout_s = 0.1"))
        (finding,) = await check_connection(load_config(path))
    assert finding.text.endswith("no answer within 0.1 s (connect_timeout_s)")


async def test_a_device_that_has_fallen_silent_does_not_hold_up_the_next_attempt(tmp_path, manners, device):
    async with linked(device, tmp_path, timeout_s=0.6, connect_timeout_s=600) as supervisor:
        manners.delays_s, manners.faults = {"Hello": 600}, {"Write": ["BadSessionIdInvalid"]}
        with pytest.raises(LinkError):
            await supervisor.session().write([Write(LEVEL, 1.0)])
        await until(lambda: manners.seen["Hello"] > 1)
        manners.delays_s = {}
        await until(lambda: supervisor.status().reconnects == 1)


async def test_slow_replies_may_queue_and_a_new_timeout_needs_no_new_session(tmp_path, manners, device):
    async with linked(device, tmp_path, timeout_s=0.1) as supervisor:
        supervisor.reconfigure(device.config(timeout_s=0.5))
        manners.delays_s = {"Read": 0.2}
        assert await asyncio.gather(*(level(supervisor.session()) for _ in range(4))) == [4.5] * 4
        assert (supervisor.status().connected, manners.seen["CreateSession"]) == (True, 1)
        with pytest.raises(ValueError, match="new link"):
            supervisor.reconfigure(device.config(lockstep=True))


async def test_a_short_session_is_kept_alive_between_the_cycles_of_a_slow_loop(tmp_path, manners, device):
    manners.session_s = 0.6
    async with device.session(tmp_path, LEVEL) as session:
        before = manners.seen["Read"]
        await until(lambda: manners.seen["Read"] >= before + 5 or session.failure.done())
        assert await level(session) == 4.5


@pytest.mark.parametrize("offset_s", [-17 * HOUR_S, 17 * HOUR_S])
async def test_tokens_are_renewed_within_each_ones_life_by_our_clock(tmp_path, manners, device, offset_s):
    """A renewal is slow, so that reads wait behind it and are answered under the old token."""
    manners.clock_offset_s, manners.token_lives_s, manners.delays_s = offset_s, [0.9, 0.4], {"Renewal": 0.02}
    async with device.session(tmp_path, LEVEL) as session:
        while manners.seen["Renewal"] < 3:
            assert await asyncio.gather(level(session), level(session), level(session)) == [4.5] * 3
    assert manners.breaches == []


@pytest.mark.parametrize(
    ("offset_s", "words"),
    [(0, "within 2 s of"), (-17 * HOUR_S, "17 h behind"), (300, "5 min ahead of")],
)
async def test_check_reports_the_clock(tmp_path, manners, offset_s, words):
    manners.clock_offset_s = offset_s
    async with Plc().serving() as endpoint:
        finding, *_ = await check_connection(
            service_config(tmp_path, {"plc": device_table(endpoint)}, {"A": loop_config()})
        )
    assert finding == ("devices.plc", f"connected to {endpoint}; its clock is {words} ours", True)


async def test_the_time_that_a_device_shows_counts_too(tmp_path, device):
    device.server.iserver.time_task.cancel()
    await standard(device, "Server_ServerStatus_CurrentTime", unset := datetime(2012, 1, 1, tzinfo=UTC), "DateTime")
    async with device.session(tmp_path) as session:
        offset_s = await session.connection.clock_offset_s()
    assert offset_s == pytest.approx((unset - datetime.now(UTC)).total_seconds(), abs=30)


@pytest.mark.parametrize("status", ["BadServerTooBusy", "BadResourceUnavailable", "BadTimeout", "BadInternalError"])
async def test_a_passing_fault_spoils_one_request_only(tmp_path, monkeypatch, manners, device, status):
    monkeypatch.setattr(connection, "STATE_PERIOD_S", 60)
    async with device.session(tmp_path, LEVEL) as session:
        manners.faults = {"Read": [status], "Write": [status]}
        assert await level(session) == f"could not be read: the device answered {status}"
        assert await session.write([Write(LEVEL, 1.0)]) == {LEVEL: f"refused a write with {status}"}
        assert await session.write([Write(LEVEL, 2.0)]) == {}
        assert await level(session) == 2


async def test_a_session_that_the_device_has_forgotten_or_never_serves_is_ended(tmp_path, monkeypatch, manners, device):
    monkeypatch.setattr(connection, "STATE_PERIOD_S", 0.02)
    async with device.session(tmp_path, LEVEL) as session:
        manners.faults = {"Write": ["BadSessionIdInvalid"]}
        with pytest.raises(LinkError, match="BadSessionIdInvalid"):
            await session.write([Write(LEVEL, 1.0)])
    async with linked(device, tmp_path) as supervisor:
        session, manners.faults = supervisor.session(), {"Read": ["BadInternalError"] * 10_000}
        supervisor.reconfigure(device.config(connect_timeout_s=0.1))
        assert await asyncio.wait_for(session.failure, 30) == "it keeps answering BadInternalError"


async def test_busy_answers_neither_shed_a_loop_nor_fail_a_command(tmp_path, monkeypatch, manners, capsys):
    monkeypatch.setattr("bumpless.field.requests._BUSY_PAUSE_S", 0.01)
    async with Plc().serving() as endpoint:
        config = service_config(tmp_path, {"plc": device_table(endpoint, lockstep=True)}, {"TIC101": loop_config()})
        manners.faults = {"Read": ["BadServerTooBusy"] * 2, "Browse": ["BadServerTooBusy"] * 2}
        await asyncio.to_thread(browse, endpoint, "TIC101.Granted", security="none")
        assert "TIC101.Granted " in capsys.readouterr().out
        async with running(config) as service:
            await reaches(service, "TIC101", State.AUTO)
            for _ in range(6):
                manners.faults, done = {"Read": ["BadServerTooBusy"]}, service.status().cycles[0].completed
                await until(lambda: service.status().cycles[0].completed > done + 6)  # noqa: B023
            loop = await reaches(service, "TIC101", State.AUTO)
            assert (sum(loop.sheds.values()), service.status().devices[0].reconnects) == (0, 0)


async def test_a_server_that_is_not_running_gives_no_good_reading(tmp_path, monkeypatch, device):
    monkeypatch.setattr(connection, "STATE_PERIOD_S", 0.02)
    await standard(device, "Server_ServerStatus_State", ua.ServerState.Failed, "Int32")
    finding, *_ = await check_connection(service_config(tmp_path, {"plc": device.config()}, {"A": loop_config()}))
    assert not finding.ok
    assert "its state is Failed, not Running" in finding.text
    async with device.session(tmp_path, LEVEL) as session:

        async def reads(expected):
            return await level(session) == expected

        assert await level(session) == "is from a server whose state is Failed"
        for state, expected in (("Running", 4.5), ("Suspended", "is from a server whose state is Suspended")):
            await standard(device, "Server_ServerStatus_State", ua.ServerState[state], "Int32")
            await until(lambda: reads(expected))  # noqa: B023


async def test_the_server_is_known_by_its_own_uri(tmp_path, device):
    for servers, expected in ((["urn:plc:one", "urn:other"], "urn:plc:one"), ([], "urn:freeopcua:python:server")):
        await standard(device, "Server_ServerArray", servers, "String")
        async with device.session(tmp_path) as session:
            assert session.application_uri == expected


async def test_a_refused_password_waits_long_and_a_new_one_does_not(tmp_path, monkeypatch, device):
    offered = []

    class Accounts(UserManager):
        def get_user(self, server, username=None, password=None, certificate=None):
            offered.append(password)
            return accepting.get_user(server, username, password) if password == "right" else None

    accepting, device.server.iserver.user_manager = device.server.iserver.user_manager, Accounts()
    device.server.set_identity_tokens([ua.UserNameIdentityToken])
    monkeypatch.setattr(link, "LOGIN_RETRIES_S", (0.05, 600))
    monkeypatch.setattr(link, "LONGEST_RETRY_S", 0.01)
    (file := tmp_path / "password").write_text("wrong")
    async with linked(device, tmp_path, username="otto", password_file=str(file)) as supervisor:
        await until(lambda: "only after 600 s" in supervisor.status().problem)
        assert "refused the login of otto with BadUserAccessDenied" in supervisor.status().problem
        await asyncio.sleep(0.3)  # thirty of the ordinary waits
        (new := tmp_path / "new").write_text("right")
        new.replace(file)
        await until(lambda: supervisor.status().connected)
    assert offered == ["wrong", "wrong", "right"]


def on_windows(kind, number, words):
    error = kind(errno.EINVAL, words)
    error.winerror = number
    return error


@pytest.mark.parametrize(
    ("error", "words"),
    [
        (ConnectionRefusedError(errno.ECONNREFUSED, "Connect call failed"), "connection refused"),
        (ConnectionRefusedError(errno.EINVAL, "The remote computer refused"), "connection refused"),
        (on_windows(ConnectionResetError, 64, "The name is no longer available."), "the name is no longer available"),
        (on_windows(OSError, 1232, "The location cannot be reached"), "the location cannot be reached"),
        (socket.gaierror(11001, "getaddrinfo failed"), "getaddrinfo failed"),
        (ConnectionError("Connection is not open"), "the connection was lost"),
    ],
)
def test_a_socket_error_is_named_on_any_system(error, words):
    assert explain(error) == words
