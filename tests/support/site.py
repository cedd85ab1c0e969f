"""A site with users and an OPC UA server, in a configuration file as its engineer would write it."""

from contextlib import asynccontextmanager

from argon2 import PasswordHasher
from asyncua import Client, ua
from asyncua.crypto.security_policies import SecurityPolicyBasic256Sha256

from bumpless.config import load_config
from bumpless.security.certificates import Pki, pki_of
from tests.support.network import Plc, free_port, reaches, running

PASSWORD = "correct horse"
CHEAP_HASH = PasswordHasher(time_cost=1, memory_cost=8, parallelism=1).hash(PASSWORD)
USERS = {"vera": "viewer", "otto": "operator", "erin": "engineer"}
SPEED = 5
SERVER = '[server]\nendpoint = "opc.tcp://127.0.0.1:0"\n'


def nowhere():
    return f"opc.tcp://127.0.0.1:{free_port()}"


def loop_text(name, mode="auto", pv="setpoint = 50.0", device="plc"):
    return f"""
[loops.{name}]
device = "{device}"
period_s = 1.0
start_mode = "{mode}"
trip_after_sheds = 1000
measurements.pv = {{ node = "s={name}.PV", unit = "degC", range = [0, 100], {pv} }}
outputs.op = {{ node = "s={name}.RemoteOut", readback = "s={name}.Out", unit = "%", range = [0, 100] }}
handshake = {{ heartbeat = "s={name}.Heartbeat", request = "s={name}.Request", granted = "s={name}.Granted" }}
controller = {{ kind = "pid", gain = 2.0, integral_time_s = 20.0 }}
"""


def device_text(endpoint, name="plc"):
    return f"""
[devices.{name}]
endpoint = "{endpoint}"
security = "none"
namespace = "urn:bumpless:plant"
timeout_s = 10.0
speed = {SPEED}
"""


def site_file(folder, *tables):
    users = [f'[users.{name}]\nrole = "{role}"\npassword_hash = "{CHEAP_HASH}"' for name, role in USERS.items()]
    (path := folder / "site.toml").write_text(
        "\n".join(["version = 1", 'http.listen = "127.0.0.1:0"', *users, *tables])
    )
    return path


class Site:
    def __init__(self, path, service, plc):
        self.path, self.service, self.plc = path, service, plc
        self.pki = pki_of(service.config)

    def identity(self, name="hmi"):
        """Return a client's key and certificate, made at the first need. Only the HMI's is trusted."""
        own = Pki(self.path.parent / name)
        own.own_uri()
        if name == "hmi":
            (trusted := self.service.config.service.state_dir / "pki/clients/trusted").mkdir(
                parents=True, exist_ok=True
            )
            (trusted / "hmi.der").write_bytes(own.certificate.read_bytes())
        return own

    async def client(self, user="otto", password=PASSWORD, identity="hmi", policy=SecurityPolicyBasic256Sha256):
        """Return an encrypting client that has yet to connect."""
        client, own = Client(self.service.server_url, timeout=30, watchdog_intervall=30), self.identity(identity)
        client.application_uri = own.own_uri()
        await client.set_security(policy, own.certificate, own.key, server_certificate=self.pki.certificate)
        if user:
            client.set_user(user)
            client.set_password(password)
        return client


@asynccontextmanager
async def open_site(folder, *tables, units=("TIC101",)):
    """Run a PLC and a service, until TIC101 is in auto."""
    plc = Plc(*units, speed=SPEED)
    async with plc.serving() as endpoint:
        path = site_file(folder, device_text(endpoint), *tables)
        async with running(load_config(path), source=path) as service:
            await reaches(service, "TIC101", "auto")
            yield Site(path, service, plc)


def ours(path):
    return ua.NodeId(path, 2)


async def write(client, *items):
    """Write pairs of a node and a value in one request, and return the name of each status."""
    values = [
        ua.WriteValue(
            NodeId=ours(node) if isinstance(node, str) else node,
            AttributeId=ua.AttributeIds.Value,
            Value=value if isinstance(value, ua.DataValue) else ua.DataValue(value),
        )
        for node, value in items
    ]
    return [result.name for result in await client.uaclient.write(ua.WriteParameters(values))]


async def call(client, node, method, *arguments):
    request = ua.CallMethodRequest(
        node, method, [ua.Variant(a) if not isinstance(a, ua.Variant) else a for a in arguments]
    )
    return (await client.uaclient.call([request]))[0].StatusCode.name
