"""Our own certificate, and the lists of those that we trust. Every method blocks on the disk.

pki/own/                            made at the first need
pki/devices/{trusted,rejected}/     one certificate for each device, under the device's name
pki/clients/{trusted,rejected}/     under their thumbprints
"""

import ipaddress
import logging
import socket
import threading
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from hashlib import sha1
from pathlib import Path
from typing import Literal, NamedTuple
from urllib.parse import quote

from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from bumpless.common.errors import BumplessError, InputError
from bumpless.common.files import write_private
from bumpless.config import Config
from bumpless.config.network import address_of

log = logging.getLogger(__name__)

Peers = Literal["devices", "clients"]

# Every peer is told once to trust our certificate. Replacing it unasked, at its expiry, would cut them all off.
_CERTIFICATE_DAYS = 3650
_CERTIFICATE_START = datetime(1970, 1, 1, tzinfo=UTC)
"""A device judges our certificate by its own clock, which may be behind, or never have been set."""
_MOST_REJECTED = 100
_SHORTEST_THUMBPRINT = 8


class UntrustedError(BumplessError):
    """A peer's certificate is not one that we trust."""


class AuditEntry(NamedTuple):
    path: Path
    thumbprint: str
    subject: str
    expires: datetime

    @property
    def trusted(self) -> bool:
        return self.path.parent.name == "trusted"


def leaf(chain: bytes) -> bytes:
    """Return the first certificate of a DER chain. Its length stands in bytes 2 and 3."""
    return chain[: 4 + int.from_bytes(chain[2:4])]


def thumbprint(certificate: bytes) -> str:
    return sha1(certificate, usedforsecurity=False).hexdigest().upper()


class Pki:
    def __init__(self, folder: Path, hosts: Iterable[str] = ()) -> None:
        """`hosts` are the names that clients reach us by, for our certificate if it has yet to be made."""
        self._folder = folder
        self._hosts = list(hosts)
        self._warned = False
        self._creating = threading.Lock()
        self.certificate = folder / "own" / "bumpless.der"
        self.key = folder / "own" / "bumpless.pem"

    def own_uri(self) -> str:
        """Return the application URI in our certificate, which is made first if need be."""
        try:
            with self._creating:
                if not self.certificate.exists():
                    self._create()
            names = self._own().extensions.get_extension_for_class(x509.SubjectAlternativeName).value
            uri = names.get_values_for_type(x509.UniformResourceIdentifier)[0]
        except (OSError, ValueError, IndexError, x509.ExtensionNotFound) as error:
            raise BumplessError(f"Cannot use our certificate {self.certificate}: {error}") from error
        self._warn_of_missing_hosts(names)
        return uri

    def own_dates(self) -> tuple[datetime, datetime] | None:
        """Return when our certificate begins and ends, if we have one."""
        try:
            certificate = self._own()
        except (OSError, ValueError):
            return None
        return certificate.not_valid_before_utc, certificate.not_valid_after_utc

    def admit(self, peers: Peers, chain: bytes, name: str | None = None) -> None:
        """Raise `UntrustedError` unless the certificate is trusted. One that is not is kept for a person to judge."""
        offered = leaf(chain)
        mark = thumbprint(offered)
        trusted, rejected = (
            self._folder / peers / list_ / f"{quote(name or mark, safe='')}.der" for list_ in ("trusted", "rejected")
        )
        candidates = [trusted] if name else trusted.parent.glob("*")
        if any(path.is_file() and leaf(path.read_bytes()) == offered for path in candidates):
            # Many a PLC runs on past its certificate's last day, and control must not stop for that.
            if peers == "clients" and x509.load_der_x509_certificate(offered).not_valid_after_utc < datetime.now(UTC):
                raise UntrustedError("its certificate has expired")
            return
        with suppress(OSError):
            rejected.parent.mkdir(parents=True, exist_ok=True)
            for old in sorted(rejected.parent.iterdir(), key=lambda path: -path.stat().st_mtime)[_MOST_REJECTED - 1 :]:
                old.unlink()
            rejected.write_bytes(offered)
        problem = "has changed" if trusted.exists() else "is not trusted yet"
        raise UntrustedError(
            f"its certificate {problem}; if the thumbprint is right, run: bumpless trust CONFIG {mark}"
        )

    def entries(self) -> list[AuditEntry]:
        entries = []
        for path in sorted(self._folder.glob("*/*/*")):
            with suppress(OSError, ValueError):
                certificate = x509.load_der_x509_certificate(der := leaf(path.read_bytes()))
                subject = certificate.subject.rfc4514_string()
                entries.append(AuditEntry(path, thumbprint(der), subject, certificate.not_valid_after_utc))
        return entries

    def move(self, start: str, *, trust: bool) -> list[AuditEntry]:
        """Trust, or stop trusting, the certificate whose thumbprint begins with `start`."""
        start = start.upper().replace(":", "").replace(" ", "")
        matches = [entry for entry in self.entries() if entry.thumbprint.startswith(start)]
        if len(start) < _SHORTEST_THUMBPRINT or len({entry.thumbprint for entry in matches}) != 1:
            raise InputError(f"Give the first {_SHORTEST_THUMBPRINT} or more digits of one of the listed thumbprints.")
        for entry in matches:
            (folder := entry.path.parent.with_name("trusted" if trust else "rejected")).mkdir(exist_ok=True)
            entry.path.replace(folder / entry.path.name)
        return matches

    def _own(self) -> x509.Certificate:
        return x509.load_der_x509_certificate(self.certificate.read_bytes())

    def _warn_of_missing_hosts(self, names: x509.SubjectAlternativeName) -> None:
        """Only a person may replace the certificate, because every peer has then to trust it anew."""
        held = {str(name.value).casefold() for name in names}
        missing = [host for host in self._hosts if str(_host_name(host).value).casefold() not in held]
        if missing and not self._warned:
            self._warned = True
            log.warning(
                "Our certificate does not name %s, so a client that checks host names will refuse it. To have a new "
                "one made, delete %s and restart; every device and client must then trust the new one.",
                ", ".join(missing),
                self.certificate.parent,
            )

    def _create(self) -> None:
        host = socket.gethostname()
        hosts = dict.fromkeys([host, "localhost", "127.0.0.1", *self._hosts])
        key, certificate = _make_certificate(f"urn:{host}:bumpless", hosts)
        self.key.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        write_private(self.key, key)
        write_private(self.certificate, certificate)


def _host_name(host: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ipaddress.ip_address(host))
    except ValueError:
        return x509.DNSName(host.encode("idna").decode())


def _make_certificate(uri: str, hosts: Iterable[str]) -> tuple[bytes, bytes]:
    """Return a key in PEM and a self-signed application certificate in DER (OPC 10000-6, section 6.2.2)."""
    key = rsa.generate_private_key(public_exponent=65537, key_size=2048)
    subject = x509.Name(
        [x509.NameAttribute(kind, "Bumpless") for kind in (NameOID.COMMON_NAME, NameOID.ORGANIZATION_NAME)]
    )
    serial, identifier = x509.random_serial_number(), x509.SubjectKeyIdentifier.from_public_key(key.public_key())
    ends = datetime.now(UTC) + timedelta(days=_CERTIFICATE_DAYS)
    builder = x509.CertificateBuilder(subject, subject, key.public_key(), serial, _CERTIFICATE_START, ends)
    for extension in (
        identifier,
        x509.AuthorityKeyIdentifier(identifier.digest, [x509.DirectoryName(subject)], serial),
        x509.SubjectAlternativeName([x509.UniformResourceIdentifier(uri), *map(_host_name, hosts)]),
        x509.BasicConstraints(ca=False, path_length=None),
        x509.KeyUsage(
            digital_signature=True,
            content_commitment=True,
            key_encipherment=True,
            data_encipherment=True,
            key_agreement=False,
            key_cert_sign=True,
            crl_sign=False,
            encipher_only=False,
            decipher_only=False,
        ),
        x509.ExtendedKeyUsage([ExtendedKeyUsageOID.CLIENT_AUTH, ExtendedKeyUsageOID.SERVER_AUTH]),
    ):
        builder = builder.add_extension(extension, critical=False)
    private = key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption())
    return private, builder.sign(key, hashes.SHA256()).public_bytes(Encoding.DER)


def pki_of(config: Config) -> Pki:
    endpoint = config.server and address_of(config.server.endpoint)
    return Pki(config.service.state_dir / "pki", [endpoint.host] if endpoint else [])
