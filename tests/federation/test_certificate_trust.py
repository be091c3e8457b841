"""Trust by authorities: paths, policies, and revocation by `openssl ocsp` and by lists."""

from concurrent.futures import ThreadPoolExecutor
from copy import deepcopy

import pytest
from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding

from support import messages
from support.answers import Issued
from support.dom import every, parse, write
from support.domain import ISSUER, RECORDS, Domain, Person
from support.requestor import TRUST, Requestor
from support.revocation import POLICY, Ca, StatusServer
from support.signatures import sign
from support.site import Site, free_port

PEER = "https://td-a.test/idp"
REVOKED = "it is revoked since"


class World:
    """One provider. `ca` is under `root`; each of `others` is an authority with other settings."""

    def __init__(self, home, authority, status):
        self.status, self.home = status, home
        self.root = Ca(home, "Root")
        above = status.serve(self.root.respond)
        self.ca, self.fallen = (Ca(home, name, self.root, above) for name in ("Cards", "Fallen"))
        self.root.revoke(self.fallen.own)
        self.ended = Ca(home, "Ended", self.root, above, days=(-3, -1))
        self.responder = status.serve(self.ca.respond)
        self.others = {name: Ca(home, name) for name in ("lenient", "off", "asked", "listed")}
        self.on_list = self.others["listed"].revoke(self.others["listed"].issue())
        pem = self.others["listed"].crl(encoding=Encoding.PEM)
        (home / "listed.crl").write_bytes(b"\xef\xbb\xbf" + pem.replace(b"\n", b"\r\n"))
        (home / "mapping.toml").write_text("allow = 'true'\n[claims]\ncourt = '[subject]'\n")

        site = self.site = Site(home, authority)
        self.domain = Domain(site, authority).service(RECORDS, claims=["court"])
        site.set(
            "authorities.ti",
            anchors=[str(self.root.own.certificate_file)],
            intermediates=[
                str(ca.own.certificate_file) for ca in (self.ca, self.fallen, self.ended)
            ],
            policies=[POLICY],
            timeout="2s",
        )
        for name, ca in self.others.items():
            site.set(f"authorities.{name}", anchors=[str(ca.own.certificate_file)])
        site.set("authorities.lenient", revocation="best-effort")
        site.set("authorities.off", revocation="off")
        site.set("authorities.asked", ocsp_url=status.serve(self.others["asked"].respond))
        site.set("authorities.listed", crls=["listed.crl"], max_age="2h")
        common = {"mapping": "mapping.toml"}
        for name in ["ti", *self.others]:
            site.append("requestors", name=f"urn:test:{name}", authority=name, **common)
        site.append("peers", issuer="IDP TI-Plattform", authority="ti", **common)
        site.append("peers", issuer=PEER, authority="ti", signers=["CN=IdP A,C=DE"], **common)

        self.cards = {n: self.member(n, telematik_id=f"1-2-{n}") for n in ("Nord", "Sued", "Lost")}
        self.ca.revoke(self.cards["Lost"])
        self.clients = {}
        for name, card in self.cards.items():
            self.clients[name] = site.use_key(f"keys.{name}", card).register(name, name)

    def member(self, name="Praxis", **options):
        return self.ca.issue(name, self.responder, **options)

    def card_token(self, name):
        client = self.clients[name]
        return Issued(client.send(messages.issue(audience=ISSUER)).token, client.credential)

    def accepts(self, credential):
        """Gives the name under which the mapping saw the caller."""
        token = Requestor(self.domain, TRUST, credential).issue().issued
        return "".join(every(token.root, ".//saml2:AttributeValue/text()"))

    def refusal(self, credential):
        def ask():
            answer = Requestor(self.domain, TRUST, credential).issue()
            assert answer.fault == "wst:FailedAuthentication"
            assert "revoked" not in answer.body

        return self.site.refusal_during(ask)


@pytest.fixture(scope="module")
def world(authority, tmp_path_factory):
    status = StatusServer()
    world = World(tmp_path_factory.mktemp("trust"), authority, status)
    try:
        world.domain.start()
        yield world
    finally:
        world.site.kill()
        status.close()


def nobody():
    return f"http://127.0.0.1:{free_port()}/"


def test_the_token_of_any_card_under_the_authority_counts_unless_revoked(world):
    for name in ("Nord", "Sued"):
        assert f"CN={name}" in world.accepts(world.card_token(name))
    assert REVOKED in world.refusal(world.card_token("Lost"))


def test_a_card_speaks_only_about_itself(world):
    token = world.card_token("Nord")

    def signed(xml):
        return Issued(sign(xml, world.cards["Nord"]), token.key)

    assert "CN=Nord" in world.accepts(signed(token.xml))
    other = token.saml2.edited({"saml2:Subject/saml2:NameID": "CN=Sued,C=DE"})
    assert "NameID must be the signing certificate's subject" in world.refusal(signed(other))
    other = token.saml2.edited({".//saml2:AttributeValue[.='1-2-Nord']": "1-2-Sued"})
    assert "nameidentifier as the certificate has it" in world.refusal(signed(other))
    root = parse(token.xml)
    claim = every(root, ".//saml2:Attribute")[0]
    claim.addnext(deepcopy(claim))
    claim.getnext().set("Name", "role")
    assert "exactly those of the signing certificate" in world.refusal(signed(write(root)))


def test_a_peer_is_known_by_its_authority_and_its_signers(world):
    token = world.card_token("Nord")
    xml = token.saml2.edited({"saml2:Issuer": PEER})

    def by(signer):
        return Issued(sign(xml, signer), token.key)

    assert world.accepts(by(world.member("IdP A")))
    assert "is not among its signers" in world.refusal(by(world.member("IdP C")))
    assert REVOKED in world.refusal(by(world.ca.revoke(world.member("IdP A"))))
    assert "expired" in world.refusal(by(world.member("IdP A", days=(-3, -1))))
    url = world.status.serve(world.ca.respond)
    namesake = Ca(world.home, "Cards").issue("IdP A", url, url)
    assert "no valid path to a trust anchor" in world.refusal(by(namesake))
    assert world.status.hits[url] == 0


def test_a_requestor_needs_a_good_status_and_the_policy(world):
    assert "CN=Kanzlei" in world.accepts(world.member("Kanzlei"))
    assert f"{REVOKED} 2020-01-01" in world.refusal(world.ca.revoke(world.member()))
    assert f"lacks the policy {POLICY}" in world.refusal(world.member(policy="1.2.3"))
    assert "it is an authority's" in world.refusal(world.ca.own)
    assert "names no responder or list" in world.refusal(world.ca.issue())
    forgotten = world.member()
    world.ca.issued.remove(forgotten.certificate.serial_number)
    assert "unknown to its authority" in world.refusal(forgotten)


def test_no_responder_of_an_untrusted_certificate_is_contacted(world):
    url = world.status.serve(world.ca.respond)
    stranger = Ca(world.home, "Stranger").issue("Praxis", url, url)
    assert "no authority for requestors" in world.refusal(stranger)
    assert "expired" in world.refusal(world.ca.issue("Praxis", url, url, days=(-3, -1)))
    assert "lacks the policy" in world.refusal(world.ca.issue("Praxis", url, url, policy="1.2.3"))
    line = world.refusal(world.fallen.issue("Praxis", url, url))
    assert "CN=Fallen" in line
    assert REVOKED in line
    assert world.status.hits[url] == 0
    assert world.accepts(world.ca.issue("Praxis", url, url))
    assert world.status.hits[url] == 1


def test_a_registered_certificate_ends_when_its_authority_revokes_it(world):
    good, lost = world.member(), world.ca.revoke(world.member())
    world.domain.enrol(Person("notary", certificates={"high": good, "normal": lost}))
    assert Requestor(world.domain, TRUST, good).issue().issued.subject == "notary"
    assert REVOKED in world.refusal(lost)


def test_a_registered_certificate_does_not_outlive_its_authority(world):
    orphan = world.ended.issue()
    world.domain.enrol(Person("orphan", certificates={"high": orphan}))
    assert "certificate has expired" in world.refusal(orphan)


def test_only_the_issuer_or_its_delegate_may_answer(world):
    ca = world.ca

    def answered_by(signer, *options):
        return ca.issue("Praxis", world.status.serve(lambda q: ca.respond(q, signer, *options)))

    assert world.accepts(answered_by(ca.delegate()))
    assert world.accepts(answered_by(ca.own, "-resp_no_certs", "-resp_key_id", "-nmin", "5"))
    assert "lacks the purpose OCSPSigning" in world.refusal(answered_by(world.member()))
    assert "expired" in world.refusal(answered_by(ca.delegate(days=(-3, -1))))
    assert "not RSA or ECDSA with SHA-2" in world.refusal(answered_by(ca.own, "-rmd", "sha1"))
    assert "signature is not the issuer's" in world.refusal(answered_by(ca.own, "-badsig"))
    namesake = Ca(world.home, "Cards")
    for signer in (namesake.own, namesake.delegate(), world.root.delegate()):
        assert "may not answer for the issuer" in world.refusal(answered_by(signer))


def test_a_response_must_be_fresh_and_about_this_certificate(world):
    def stored(made, ends, about=None):
        url = world.status.serve(lambda _: world.ca.stored_response(about or own, made, ends))
        own = world.ca.issue("Praxis", url)
        return own

    assert world.accepts(stored(-2, 1))
    assert world.accepts(stored(-2, None))
    for times in [(-2, -1), (-25, None), (-25, 1)]:
        assert "it is stale" in world.refusal(stored(*times))
    assert "in the future" in world.refusal(stored(1, 2))
    assert "about another certificate" in world.refusal(stored(0, 1, world.member()))
    # The request ends with its nonce.
    url = world.status.serve(lambda request: world.ca.respond(request[:-8] + bytes(8)))
    assert "another request's nonce" in world.refusal(world.ca.issue("Praxis", url))


def test_a_responder_that_fails_denies_and_is_left_alone_for_a_while(world):
    assert "Connection refused" in world.refusal(world.ca.issue("Praxis", nobody()))
    elsewhere = world.status.serve(world.ca.respond)
    for handler, cause in [
        (world.status.stall, "no answer within 2s"),
        (lambda _: b"<html>", "no OCSP response"),
        (lambda _: bytes.fromhex("30030a0103"), "tryLater"),
        (lambda _: bytes(100_000), "larger than 64 KiB"),
        (lambda _: elsewhere, "HTTP status 302"),
    ]:
        url = world.status.serve(handler)
        member = world.ca.issue("Praxis", url)
        assert cause in world.refusal(member)
        assert cause in world.refusal(member)
        assert world.status.hits[url] == 1
    assert world.status.hits[elsewhere] == 0


def test_requests_share_one_response_and_certificates_one_list(world):
    responder, crl = (
        world.status.serve(world.ca.respond),
        world.status.serve(lambda _: world.ca.crl()),
    )
    members = [world.ca.issue("Praxis", responder)] * 4 + [
        world.ca.issue(crl=crl) for _ in range(4)
    ]
    with ThreadPoolExecutor(8) as pool:
        assert all(pool.map(world.accepts, members))
    assert (world.status.hits[responder], world.status.hits[crl]) == (1, 1)


def scope(point=None, users=False, authorities=False, reasons=None, indirect=False):
    names = [x509.UniformResourceIdentifier(point)] if point else None
    return x509.IssuingDistributionPoint(names, None, users, authorities, reasons, indirect, False)


def test_a_list_must_be_the_issuers_complete_and_fresh(world):
    ca = world.ca

    def listed(by=ca, **options):
        return ca.issue(crl=world.status.serve(lambda _: by.crl(**options)))

    assert world.accepts(listed())
    url = world.status.serve(lambda _: ca.crl(critical=scope(url, users=True)))
    assert world.accepts(ca.issue("Praxis", nobody(), url))
    unknown = x509.UnrecognizedExtension(x509.ObjectIdentifier("1.2.3"), b"\x05\x00")
    some = frozenset([x509.ReasonFlags.key_compromise])
    for member, cause in [
        (ca.revoke(listed()), REVOKED),
        (listed(by=world.root), "not a list of CN=Cards"),
        (listed(signer=world.member()), "its signature is not that of CN=Cards"),
        (listed(hours=(-2, -1)), "it is stale"),
        (listed(critical=unknown), "unknown critical extension 1.2.3"),
        (listed(critical=x509.DeltaCRLIndicator(1)), "a delta list"),
        (listed(critical=scope(indirect=True)), "an indirect list"),
        (listed(critical=scope(reasons=some)), "only some reasons"),
        (listed(critical=scope(authorities=True)), "for other certificates"),
        (listed(critical=scope(url)), "for other certificates"),
        (ca.issue(crl=world.status.serve(lambda _: bytes(17 << 20))), "larger than 16384 KiB"),
    ]:
        assert cause in world.refusal(member)


def test_configured_sources_come_before_those_that_a_certificate_names(world):
    asked, listed = world.others["asked"], world.others["listed"]
    url = world.status.serve(asked.respond)
    assert world.accepts(asked.issue("Praxis", url, url))
    assert REVOKED in world.refusal(asked.revoke(asked.issue()))
    assert world.accepts(listed.issue("Praxis", url, url))
    assert "listed.crl" in world.refusal(world.on_list)
    assert world.status.hits[url] == 0


def test_best_effort_forgives_an_outage_but_no_revocation(world):
    ca = world.others["lenient"]
    assert world.accepts(ca.issue("Unreachable", nobody()))
    assert "CN=Unreachable" in world.site.log_lines("of unknown status")[0]
    assert REVOKED in world.refusal(ca.revoke(ca.issue("Praxis", world.status.serve(ca.respond))))
    stale = world.status.serve(lambda _: ca.crl(hours=(-2, -1)))
    assert REVOKED in world.refusal(ca.revoke(ca.issue(crl=stale)))


def test_off_asks_nobody(world):
    ca = world.others["off"]
    url = world.status.serve(ca.respond)
    assert world.accepts(ca.revoke(ca.issue("Praxis", url, url)))
    assert world.status.hits[url] == 0


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"anchors": []}, "`anchors` is empty"),
        ({"intermediates": ["missing.pem"]}, "cannot read"),
        ({"policies": ["smc-b"]}, "is not an OID"),
        ({"revocation": "soft"}, '"best-effort"'),
        ({"ocsp_url": "ldap://localhost"}, "must look like http://"),
        ({"crls": ["sts.toml"]}, "no revocation list"),
        ({"crls": ["a.crl"], "revocation": "off"}, "never consulted"),
        ({"timeout": "2m"}, "`timeout` must be"),
    ],
)
def test_a_bad_authority_is_reported_with_its_line(own_domain, authority, settings, cause):
    site = own_domain.site.set("authorities.a", anchors=[str(authority.root.certificate_file)])
    site.command("check").succeeded()
    result = site.set("authorities.a", **settings).command("check")
    assert result.status != 0
    assert cause in result.output
    assert "sts.toml, line " in result.output
