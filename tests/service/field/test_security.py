import hashlib
from datetime import UTC, datetime

import pytest
from asyncua import ua
from asyncua.crypto import cert_gen
from cryptography import x509
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from bumpless.common.tags import Node, TagUse
from bumpless.config import DeviceConfig
from bumpless.field import LinkError, Session
from bumpless.security.certificates import Pki
from tests.support.device import Manners
from tests.support.network import Plc, encrypting_server

LEVEL = Node(1, "s=Level")


async def read_level(endpoint, folder):
    async with Session.open(
        "plc", DeviceConfig(endpoint=endpoint, timeout_s=10), [TagUse("", LEVEL)], Pki(folder)
    ) as session:
        return (await session.read([LEVEL]))[LEVEL].value


async def test_by_default_only_a_pinned_certificate_is_talked_to(tmp_path):
    server, endpoint, certificate = await encrypting_server(tmp_path)
    await server.nodes.objects.add_variable("ns=1;s=Level", "1:Level", 4.5)
    trusted = tmp_path / "devices/trusted/plc.der"
    async with server:
        with pytest.raises(LinkError, match="not trusted yet; .* bumpless trust CONFIG [0-9A-F]{40}"):
            await read_level(endpoint, tmp_path)
        Pki(tmp_path).move(hashlib.sha1(certificate.read_bytes()).hexdigest()[:8], trust=True)
        assert await read_level(endpoint, tmp_path) == 4.5

        trusted.write_bytes(Pki(tmp_path).certificate.read_bytes())
        with pytest.raises(LinkError, match="certificate has changed"):
            await read_level(endpoint, tmp_path)


async def test_a_device_without_encryption_is_not_quietly_accepted(tmp_path):
    async with Plc().serving() as endpoint:
        with pytest.raises(LinkError, match="offers no encrypted endpoint"):
            await read_level(endpoint, tmp_path)


@pytest.mark.parametrize(
    ("policies", "offer", "suggests_none"),
    [
        (["Basic256_SignAndEncrypt"], "it offers Basic256 (too old);", False),
        (["NoSecurity", "Basic256Sha256_Sign"], "it offers Basic256Sha256 (Sign only, without encryption);", True),
    ],
)
async def test_what_a_device_offers_is_named_beside_what_will_do(tmp_path, policies, offer, suggests_none):
    server, endpoint, _ = await encrypting_server(tmp_path)
    server.set_security_policy([ua.SecurityPolicyType[name] for name in policies])
    async with server:
        with pytest.raises(LinkError, match="Aes256_Sha256_RsaPss, Basic256Sha256, Aes128_Sha256_RsaOaep") as refusal:
            await read_level(endpoint, tmp_path)
    assert str(refusal.value).startswith(offer)
    assert ('security = "none"' in str(refusal.value)) == suggests_none


async def test_a_plc_whose_clock_is_wrong_takes_a_new_certificate_and_is_told_of_with_an_old_one(tmp_path, monkeypatch):
    manners, pki = Manners().install(monkeypatch), Pki(tmp_path)
    server, endpoint, certificate = await encrypting_server(tmp_path)
    await server.nodes.objects.add_variable("ns=1;s=Level", "1:Level", 4.5)
    (trusted := tmp_path / "devices/trusted").mkdir(parents=True)
    (trusted / "plc.der").write_bytes(certificate.read_bytes())
    never_set_s = (datetime(1970, 1, 1, 0, 5, tzinfo=UTC) - datetime.now(UTC)).total_seconds()
    async with server:
        for manners.clock_offset_s in (-17 * 3600, never_set_s, 17 * 3600):
            assert await read_level(endpoint, tmp_path) == 4.5

        # The first release had asyncua make the certificate, valid from that second and with the CA flag.
        key, names = cert_gen.generate_private_key(), [x509.UniformResourceIdentifier("urn:old:bumpless")]
        uses = [ExtendedKeyUsageOID.CLIENT_AUTH, ExtendedKeyUsageOID.SERVER_AUTH]
        old = cert_gen.generate_self_signed_app_certificate(key, "Bumpless", {}, names, uses, 3650)
        pki.key.write_bytes(cert_gen.dump_private_key_as_pem(key))
        pki.certificate.write_bytes(old.public_bytes(cert_gen.Encoding.DER))
        assert await read_level(endpoint, tmp_path) == 4.5
        manners.clock_offset_s = -17 * 3600
        for manners.hides_reasons in (False, True):
            with pytest.raises(LinkError, match="clock is 17 h behind ours; .* valid from .* check the PLC's clock"):
                await read_level(endpoint, tmp_path)
    assert x509.load_der_x509_certificate(pki.certificate.read_bytes()) == old


def test_our_certificate_is_an_applications_and_a_host_that_it_lacks_is_warned_of(tmp_path, caplog):
    """The fields are those of OPC 10000-6 (1.05), section 6.2.2."""
    (pki := Pki(tmp_path, ["Control-Host", "10.0.0.7"])).own_uri()
    certificate = x509.load_der_x509_certificate(before := pki.certificate.read_bytes())
    certificate.verify_directly_issued_by(certificate)
    usage = certificate.extensions.get_extension_for_class(x509.KeyUsage).value
    assert all((usage.digital_signature, usage.content_commitment, usage.key_encipherment, usage.data_encipherment))
    assert usage.key_cert_sign
    assert not certificate.extensions.get_extension_for_class(x509.BasicConstraints).value.ca
    assert certificate.subject.get_attributes_for_oid(NameOID.ORGANIZATION_NAME)

    Pki(tmp_path, ["control-host", "10.0.0.7"]).own_uri()
    assert caplog.text == ""
    Pki(tmp_path, ["new-host"]).own_uri()
    assert "Our certificate does not name new-host" in caplog.text
    assert pki.certificate.read_bytes() == before
