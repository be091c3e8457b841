"""Federation metadata: ours as others read it, and others' in `sts peer add` and `service add`."""

import os
import subprocess
import tomllib
from xml.sax.saxutils import quoteattr

import pytest
from cryptography.hazmat.primitives.hashes import SHA256

from support.commands import PATIENCE, STS, sts
from support.dom import stamp, swap
from support.domain import Domain
from support.names import DS
from support.signatures import is_signed_by, sign

PATH = "/FederationMetadata/2007-06/FederationMetadata.xml"
MD = "urn:oasis:names:tc:SAML:2.0:metadata"
POST = "urn:oasis:names:tc:SAML:2.0:bindings:HTTP-POST"
PARTNER = "http://fs.partner.test/adfs/services/trust"


def key(credential, use=None):
    attribute = f' use="{use}"' if use else ""
    return (
        f'<KeyDescriptor{attribute}><KeyInfo xmlns="{DS}"><X509Data>'
        f"<X509Certificate>{credential.base64}</X509Certificate></X509Data></KeyInfo></KeyDescriptor>"
    )


def entity(name, *roles):
    start = f'<EntityDescriptor xmlns="{MD}" entityID={quoteattr(name)}>'
    return f"{start}{''.join(roles)}</EntityDescriptor>"


def like_adfs(keys, name=PARTNER):
    typed = (
        '<RoleDescriptor xmlns:i="http://www.w3.org/2001/XMLSchema-instance" i:type="f:{}" '
        'xmlns:f="http://docs.oasis-open.org/wsfed/federation/200706">{}</RoleDescriptor>'
    )
    roles = [typed.format(f"{kind}ServiceType", keys) for kind in ("Application", "SecurityToken")]
    return entity(name, *roles, f"<IDPSSODescriptor>{keys}</IDPSSODescriptor>")


def fingerprint(credential):
    return credential.certificate.fingerprint(SHA256()).hex(":").upper()


class Operator:
    def __init__(self, site):
        self.directory, self.file = site.directory, site.file
        self.file.write_text(site.toml())

    def add(self, kind, metadata, *options):
        source = self.directory / "metadata.xml"
        source.write_text(metadata)
        return sts(kind, "add", source, *options, "--config", self.file)

    def refusal(self, *arguments):
        before = self.files()
        result = self.add(*arguments)
        assert (result.status, self.files()) == (1, before)
        return result.stderr

    def files(self):
        return {f.name: f.read_bytes() for f in self.directory.iterdir() if f.suffix != ".xml"}

    def only(self, kind):
        (section,) = tomllib.loads(self.file.read_text())[kind]
        return section

    def trusted(self):
        return [self.files()[name] for name in self.only("peers")["certificates"]]


@pytest.fixture
def operator(new_site, authority):
    return Operator(Domain(new_site(), authority, "https://td-a.test/idp").site)


@pytest.fixture
def keys(authority):
    return [authority.kept(name) for name in ("judge", "clerk", "portal")]


def test_our_metadata_is_signed_once_and_xmlsec1_agrees(domain):
    document = domain.client().http("GET", PATH).body
    assert is_signed_by(document, domain.signing_key)
    assert not is_signed_by(document.replace("/sts/safe", "/sts/evil"), domain.signing_key)
    assert domain.client().http("GET", PATH).body == document
    assert domain.client().http("DELETE", PATH).status == 405


def test_a_running_domain_becomes_peer_and_service_and_the_wsdl_says_so(
    domain, new_site, authority
):
    home = Domain(new_site(), authority, "https://td-a.test/idp")
    operator = Operator(home.site)
    source = (domain.site.url + PATH, "--yes", "--config", operator.file)
    assert "not trusted" in sts("peer", "add", *source).stderr
    source += ("--ca", authority.root.certificate_file)
    source += ("--signed-by", domain.signing_key.certificate_file)
    assert fingerprint(domain.signing_key) in sts("peer", "add", *source).succeeded().stdout
    service = sts("service", "add", *source, "--claim", "role", "--json").succeeded().json
    assert [c["fingerprint"] for c in service["certificates"]] == [
        fingerprint(domain.decryption_key)
    ]
    assert operator.only("services")["claims"] == ["role"]
    assert tomllib.loads(operator.files()[operator.only("peers")["mapping"]].decode()) == {
        "allow": "false",
        "claims": {},
    }
    home.site.start(operator.file.read_bytes())
    wsdl = home.client().http("GET", "/sts/safe?wsdl").root
    assert [name.get("Uri") for name in wsdl.find(".//{*}IssuerNamesOffered")] == [domain.issuer]
    for name, owner in (("Signing", home.signing_key), ("KeyTransfer", home.decryption_key)):
        assert wsdl.findtext(f".//{{*}}Token{name}KeyInfo//{{*}}X509Certificate") == owner.base64


def test_a_rollover_changes_only_the_certificates(operator, keys):
    old, new, other = keys
    pems = [credential.certificate_file.read_bytes() for credential in (old, new)]
    operator.add("peer", like_adfs(key(old) + key(other, "encryption")), "--yes").succeeded()
    assert operator.trusted() == pems[:1]
    text = swap(operator.file.read_text(), "certificates = [", "certificates = [ # by phone\n")
    operator.file.write_text(text + "# last\n")
    both = like_adfs(key(old) + key(new, "signing"))
    shown = operator.add("peer", both, "--fingerprint", fingerprint(new)).succeeded().stdout
    assert ("(kept)" in shown, "(new)" in shown, operator.trusted()) == (True, True, pems)
    assert "up to date" in operator.add("peer", both).succeeded().stdout
    assert "(removed)" in operator.add("peer", like_adfs(key(new)), "--yes").succeeded().stdout
    assert operator.trusted() == pems[1:]
    assert operator.file.read_text().count("# by phone\n") == 1
    assert operator.file.read_text().endswith("# last\n")


def test_nothing_is_written_unconfirmed_or_invalid(operator, keys):
    metadata = like_adfs(key(keys[0]) + key(keys[1]))
    pins = [f"--fingerprint={fingerprint(credential)}" for credential in keys]
    assert "--yes" in operator.refusal("peer", metadata)
    assert "also has" in operator.refusal("peer", metadata, pins[0])
    assert "no certificate" in operator.refusal("peer", metadata, *pins)
    assert "no certificate" in operator.refusal("peer", like_adfs(""), "--yes")
    assert "not federation metadata" in operator.refusal("peer", "<html/>", "--yes")
    assert "not one URI" in operator.refusal("service", like_adfs(key(keys[0]), "a b"), "--yes")
    assert "unknown" in operator.refusal("peer", metadata, "--yes", "--mapping", operator.file)
    operator.file.chmod(0o400)
    assert "read-only" in operator.refusal("peer", metadata, "--yes")
    operator.file.chmod(0o600)
    operator.add("peer", metadata, *pins[:2]).succeeded()


def test_an_aggregate_needs_a_choice_its_signature_and_its_date(operator, keys):
    first, second, signer = keys

    def aggregate(days):
        inner = entity("urn:b", f"<IDPSSODescriptor>{key(second)}</IDPSSODescriptor>")
        broken = swap(like_adfs(key(first, "signing")), 'entityID="h', 'validUntil="?" entityID="h')
        return sign(
            f'<EntitiesDescriptor xmlns="{MD}" ID="all" validUntil="{stamp(days=days)}">'
            f"{broken}<EntitiesDescriptor>{inner}</EntitiesDescriptor></EntitiesDescriptor>",
            signer,
        )

    fresh = aggregate(1)
    assert f"--entity:\n  {PARTNER}\n  urn:b" in operator.refusal("peer", fresh, "--yes")
    options = ("--yes", "--entity", "urn:b", "--signed-by", signer.certificate_file)
    assert "expired" in operator.refusal("peer", aggregate(-1), *options)
    assert "changed after" in operator.refusal("peer", fresh.replace("adfs", "x"), *options)
    assert "trusted key" in operator.refusal("peer", fresh, *options[:-1], first.certificate_file)
    operator.add("peer", fresh, *options).succeeded()
    assert operator.trusted() == [second.certificate_file.read_bytes()]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_the_file_keeps_its_form_and_foreign_text_stays_text(operator, keys, encoding):
    before = ("# Größe\n" + operator.file.read_text() + "# end").replace("\n", "\r\n")
    operator.file.write_bytes(before.encode(encoding))
    operator.file.chmod(0o640)
    name = "urn:../../\"]'\\\u009b2J\u202e"
    result = operator.add("service", like_adfs(key(keys[0]), name), "--yes").succeeded()
    assert not {"\u009b", "\u202e"} & set(result.output)
    assert operator.file.read_bytes().startswith(before.encode(encoding))
    after = operator.file.read_bytes().decode(encoding)
    assert after.count("\n") == after.count("\r\n")
    expected = {"id": name, "encryption_certificate": "service-urn-2j.pem"}
    assert tomllib.loads(after)["services"] == [expected]
    assert operator.file.stat().st_mode & 0o777 == 0o640


@pytest.mark.parametrize(("answer", "status"), [(b"y\n", 0), (b"\n", 1)])
def test_on_a_terminal_only_a_yes_writes(operator, keys, answer, status):
    source = operator.directory / "metadata.xml"
    source.write_text(like_adfs(key(keys[0])))
    keyboard, terminal = os.openpty()
    with os.fdopen(keyboard, "wb", buffering=0) as typing, os.fdopen(terminal, "rb") as stdin:
        typing.write(answer)
        command = [STS, "peer", "add", source, "--config", operator.file]
        done = subprocess.run(command, stdin=stdin, capture_output=True, timeout=PATIENCE)
    assert b"[y/N]" in done.stderr
    assert (done.returncode, PARTNER in operator.file.read_text()) == (status, status == 0)


def for_browsers(role, keys, url):
    endpoint = {"SP": 'AssertionConsumerService index="0"', "IDP": "SingleSignOnService"}[role]
    service = f'<{endpoint} Binding="{POST}" Location="{url}"/>'
    return entity(PARTNER, f"<{role}SSODescriptor>{keys}{service}</{role}SSODescriptor>")


def passive(*urls):
    references = "".join(
        '<f:PassiveRequestorEndpoint><EndpointReference xmlns="http://www.w3.org/2005/08/addressing">'
        f"<Address>{url}</Address></EndpointReference></f:PassiveRequestorEndpoint>"
        for url in urls
    )
    return like_adfs(references).replace(f"<IDPSSODescriptor>{references}</IDPSSODescriptor>", "")


def checked(operator):
    return sts("check", "--config", operator.file, "--json").succeeded().json["domain"]


def test_a_service_provider_s_metadata_is_copied_and_its_signers_are_pinned(operator, keys):
    old, new, recipient = keys
    url, pins = "https://sp.test/acs", ("--fingerprint", fingerprint(recipient))
    first = for_browsers("SP", key(old, "signing") + key(recipient, "encryption"), url)
    assert fingerprint(old) in operator.refusal("service", first, *pins)
    pins += ("--fingerprint", fingerprint(old), "--profile", "bundid")
    assert url in operator.add("service", first, *pins).succeeded().stdout
    assert not operator.add("service", first, "--json").succeeded().json["changed"]

    second = swap(first, old.base64, new.base64)
    operator.add("service", second, "--fingerprint", fingerprint(new)).succeeded()
    assert (operator.directory / operator.only("services")["metadata"]).read_text() == second
    (service,) = checked(operator)["services"]
    assert service["profile"] == "bundid"
    assert [c["fingerprint"] for c in service["metadata_certificates"]] == [fingerprint(new)]


def test_a_profile_needs_metadata_that_can_serve_it(operator, keys):
    signer, osi = key(keys[0], "signing"), ("--yes", "--profile", "osi")
    good = for_browsers("SP", signer, "https://sp.test/acs")
    assert "no signing certificate" in operator.refusal("service", swap(good, signer, ""), *osi)
    assert "no address" in operator.refusal("service", swap(good, "https:", "http:"), *osi)
    assert "no encryption" in operator.refusal("service", good, "--yes", "--profile", "bundid")
    operator.add("service", good, *osi).succeeded()


def test_passive_endpoints_become_reply_urls_unless_they_are_unsafe(operator):
    metadata = passive("https://rp.test/in", "http://rp.test/in")
    (left_out,) = operator.add("service", metadata, "--yes", "--json").succeeded().json["left_out"]
    assert "http://rp.test/in" in left_out
    assert checked(operator)["services"][0]["reply_urls"] == ["https://rp.test/in"]


def test_an_upstream_keeps_its_settings_when_its_metadata_changes(operator, keys):
    first = for_browsers("IDP", key(keys[0]), "https://idp.test/sso")
    unfit = like_adfs(key(keys[0]))
    assert "no SingleSignOnService" in operator.refusal("peer", unfit, "--yes", "--upstream")
    operator.add("peer", first, "--yes").succeeded()
    assert checked(operator)["peers"][0]["upstream"] is None
    operator.add("peer", first, "--yes", "--upstream", "--profile", "osi").succeeded()
    operator.file.write_text(swap(operator.file.read_text(), '"osi"', '"osi", methods = ["eID"]'))

    second = swap(first, "/sso", "/moved")
    operator.add("peer", second, "--yes").succeeded()
    upstream = checked(operator)["peers"][0]["upstream"]
    assert (upstream["profile"], upstream["methods"]) == ("osi", ["eID"])
    assert (operator.directory / upstream["metadata"]).read_text() == second
