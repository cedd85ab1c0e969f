"""The HTTP API of a real service, as its clients see it."""

import json
import ssl
from contextlib import asynccontextmanager
from datetime import UTC, datetime, timedelta

import aiohttp
import pytest
from argon2 import PasswordHasher
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from bumpless.common.errors import InputError
from bumpless.config.network import Role
from bumpless.loop import State
from bumpless.security.users import Accounts, Actor
from bumpless.web import Sessions
from tests.support.configs import device_table, loop_config, service_config
from tests.support.network import Plc, reaches, running, until

PASSWORD = "correct horse"
CHEAP_HASH = PasswordHasher(time_cost=1, memory_cost=8, parallelism=1).hash(PASSWORD)
USERS = {role.value: {"role": role.value, "password_hash": CHEAP_HASH} for role in Role}
SETPOINT = {"loop": "TIC101", "command": "setpoint", "value": 60.0}


class Client:
    def __init__(self, session, service):
        self.session, self.service, self.headers = session, service, {}

    async def call(self, route, body=None, headers=None, **options):
        method = "GET" if body is None and "data" not in options else "POST"
        headers = self.headers | (headers or {})
        async with self.session.request(method, f"/api/{route}", json=body, headers=headers, **options) as response:
            # Python reads NaN, but a browser would not.
            return response.status, json.loads(await response.text(), parse_constant=pytest.fail)

    async def log_in(self, name, password=PASSWORD):
        status, answer = await self.call("login", {"name": name, "password": password})
        self.headers = {"Authorization": f"Bearer {answer['token']}"} if status == 200 else {}
        return status, answer

    async def loop(self):
        return (await self.call("status?loop=TIC101"))[1]["loops"][0]


def configured(folder, endpoint="opc.tcp://127.0.0.1:0", **keys):
    loops = {name: loop_config(name) for name in ("TIC101", "TIC102")}
    return service_config(folder, {"plc": device_table(endpoint, speed=10)}, loops, users=USERS, **keys)


@asynccontextmanager
async def serving(config):
    """A service whose device is not there."""
    async with running(config) as service:
        async with aiohttp.ClientSession(service.http_url) as session:
            yield Client(session, service)


@pytest.fixture
async def api(tmp_path):
    async with serving(configured(tmp_path)) as client:
        yield client


async def test_an_operator_runs_a_loop_and_acknowledges_its_alarm(tmp_path):
    plc = Plc("TIC101", "TIC102", speed=10)
    async with plc.serving() as endpoint, running(configured(tmp_path, endpoint)) as service:
        async with aiohttp.ClientSession(service.http_url) as session:
            api = Client(session, service)
            await api.log_in("operator")
            await reaches(service, "TIC101", State.AUTO)
            assert (await api.loop())["linked"]
            assert await api.call("command", {"loop": "TIC101", "command": "mode", "mode": "manual"}) == (200, {})
            assert await api.call("command", {"loop": "TIC101", "command": "manual", "value": 42.0}) == (200, {})
            await until(lambda: plc["TIC101.Out"] == 42)

            plc.tags["TIC101.Sim.PVFault"].write(True)
            await until(lambda: any(alarm.id == "TIC101.pv.Bad" for alarm in service.status().alarms))
            (alarm,) = [each for each in (await api.call("status"))[1]["alarms"] if each["id"] == "TIC101.pv.Bad"]
            assert (await api.call("acknowledge", {"alarm": alarm["id"], "occurrence": "an older one"}))[0] == 400
            assert (await api.call("acknowledge", {"alarm": alarm["id"], "occurrence": alarm["occurrence"]}))[0] == 200

            async def trend_with_the_fault():
                _, trend = await api.call("trend?loop=TIC101&seconds=600")
                return trend["series"]["pv.PV"][-1] is None and trend

            trend = await until(trend_with_the_fault)
    assert trend["start"] == trend["end"] - 600 <= trend["times"][0] <= trend["times"][-1] <= trend["end"]
    assert pytest.approx(50, abs=2) in trend["series"]["pv.PV"]


async def test_anyone_may_look_at_all_loops_or_at_one(api):
    status, everything = await api.call("status")
    assert (status, everything["user"]) == (200, None)
    assert [loop["name"] for loop in everything["loops"]] == ["TIC101", "TIC102"]
    (one,) = (await api.call("status?loop=TIC102"))[1]["loops"]
    assert (one["name"], one["state"], one["linked"]) == ("TIC102", "waiting", False)
    assert one["outputs"][0]["readback"] is None


@pytest.mark.parametrize("path", ["/", "/static/main.js", "/static/page.css", "/static/uPlot.iife.js"])
async def test_the_page_may_load_only_its_own_files_and_cannot_be_framed(api, path):
    async with api.session.get(path) as response:
        assert response.status == 200
        assert "default-src 'self'; frame-ancestors 'none'" in response.headers["Content-Security-Policy"]


@pytest.mark.parametrize(
    ("route", "body", "statuses"),
    [
        ("journal", None, [401, 200, 200, 200]),
        ("command", SETPOINT, [401, 403, 200, 200]),
        ("command", {"loop": "TIC101", "command": "freeze_learning"}, [401, 403, 403, 200]),
        ("acknowledge", {"alarm": "never raised"}, [401, 403, 400, 400]),
        ("press", {"button": "TIC101: Upset"}, [401, 403, 200, 200]),
        ("flush", {}, [401, 403, 403, 200]),
    ],
)
async def test_each_route_needs_its_role(api, route, body, statuses):
    pressed = []

    async def press():
        pressed.append(True)

    api.service.buttons["TIC101: Upset"] = press
    seen = [(await api.call(route, body))[0]]
    for name in ("viewer", "operator", "engineer"):
        await api.log_in(name)
        seen.append((await api.call(route, body))[0])
    assert seen == statuses
    assert len(pressed) == (2 if route == "press" else 0)


async def test_the_audit_trail_has_what_was_done_and_what_was_refused(api):
    for name in ("viewer", "operator"):
        await api.log_in(name)
        await api.call("command", SETPOINT)
    done, refused = [entry for entry in (await api.call("journal"))[1] if entry["who"]]
    assert [done[key] for key in ("who", "before", "after", "refusal")] == ["operator", "50", "60", ""]
    assert refused["refusal"] == "That needs the role operator, and viewer has viewer."


async def test_a_token_ends_at_logout(api):
    await api.log_in("operator")
    assert (await api.call("status"))[1]["user"]["role"] == "operator"
    await api.call("logout", {})
    assert await api.call("command", SETPOINT) == (401, {"error": "Log in first."})


def test_a_token_ends_after_twelve_hours():
    now_s, actor = [0.0], Actor("anna", Role.OPERATOR, "test")
    sessions = Sessions(lambda: now_s[0])
    token = sessions.open(actor)
    now_s[0] = 12 * 3600 - 1
    assert sessions.actor(token) == actor
    now_s[0] += 1
    assert sessions.actor(token) is None


async def test_after_three_wrong_passwords_even_the_right_one_must_wait(api):
    now_s = [0.0]
    api.service.accounts = Accounts(api.service.config.users, lambda: now_s[0])
    for name in ("nobody", "operator", "operator", "operator"):
        assert await api.log_in(name, "wrong") == (403, {"error": "The user name or the password is wrong."})
    assert "Too many wrong passwords" in (await api.log_in("operator"))[1]["error"]
    assert (await api.log_in("engineer"))[0] == 200
    now_s[0] = 2.0
    assert (await api.log_in("operator"))[0] == 200


async def test_on_loopback_it_answers_only_to_loopback_names(api):
    hosts = {"localhost:9464": 200, "[::1]:9464": 200, "other.example": 403, "127.0.0.1.other.example": 403, "[": 403}
    assert {host: (await api.call("status", headers={"Host": host}))[0] for host in hosts} == hosts


@pytest.mark.parametrize(
    ("body", "told"),
    [
        (b"", "not valid JSON"),
        (b"\xff\xfe\xfd", "not valid JSON"),
        pytest.param(b"[" * 10_000, "not valid JSON", id="deep"),
        (b"[]", "The request"),
        (SETPOINT | {"loop": "\ud800"}, "not valid JSON"),
        (SETPOINT | {"loop": "TIC109"}, "There is no loop 'TIC109'"),
        (SETPOINT | {"signal": "level"}, "There is no measurement 'level'"),
        (SETPOINT | {"value": 101.0}, "must be from 0 to 100"),
        (SETPOINT | {"value": float("nan")}, "value"),
        (SETPOINT | {"value": "60"}, "value"),
        (SETPOINT | {"value": None}, "needs its value"),
        (SETPOINT | {"ramp": 5}, "ramp"),
        (SETPOINT | {"command": "mode", "mode": "cascade"}, "mode"),
    ],
)
async def test_a_bad_command_is_refused_with_its_cause(api, body, told):
    await api.log_in("operator")
    data = body if isinstance(body, bytes) else json.dumps(body)
    status, answer = await api.call("command", data=data, headers={"Content-Type": "application/json"})
    assert status == 400
    assert told in answer["error"]
    assert (await api.loop())["measurements"][0]["setpoint"] == 50


async def test_what_a_form_could_send_and_what_is_too_large_are_refused(api):
    await api.log_in("operator")
    assert await api.call("command", data=json.dumps(SETPOINT)) == (
        400,
        {"error": "The request must be application/json."},
    )
    async with api.session.post("/api/login", json={"name": "x" * 20_000}) as response:
        assert response.status == 413


async def test_a_trend_needs_a_loop_and_a_sensible_window(api):
    for query in ("", "loop=TIC109", *(f"loop=TIC101&seconds={each}" for each in ("0", "nan", "soon", "1e9"))):
        assert (await api.call(f"trend?{query}"))[0] == 400, query
    status, trend = await api.call("trend?loop=TIC101")
    assert (status, any(trend["series"].get("pv.PV", []))) == (200, False)


async def test_https_serves_the_configured_certificate_and_names_an_unusable_one(tmp_path):
    key, name, now = ec.generate_private_key(ec.SECP256R1()), x509.Name.from_rfc4514_string("CN=t"), datetime.now(UTC)
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, now - timedelta(1), now + timedelta(1))
    certificate, pem = builder.sign(key, hashes.SHA256()), serialization.Encoding.PEM
    (tmp_path / "c.pem").write_bytes(certificate.public_bytes(pem))
    (tmp_path / "k.pem").write_bytes(
        key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    )
    config = configured(tmp_path, http={"listen": "127.0.0.1:0", "certificate": "c.pem", "private_key": "k.pem"})
    trust = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    trust.load_verify_locations(tmp_path / "c.pem")
    trust.check_hostname = False
    async with serving(config) as api:
        assert api.service.http_url.startswith("https://")
        assert (await api.call("status", ssl=trust))[0] == 200

    (tmp_path / "k.pem").write_text("not a key")
    with pytest.raises(InputError, match="must be PEM"):
        async with serving(config):
            pass
