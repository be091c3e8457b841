"""The push model between two servers (S.A.F.E. 3.5.2.1): A vouches for its users, and B decides."""

import os
from dataclasses import replace

import pytest

from support.answers import Issued
from support.commands import sts
from support.dom import every, stamp, swap, text
from support.domain import ISSUER, RECORDS, REGISTER, VAULT, Domain
from support.federation import A, add_peer, home
from support.messages import lifetime
from support.names import DS, SAML1, SAML2
from support.requestor import BEARER, PUBLIC_KEY, SAFE, TRUST, Password, Requestor, token_type
from support.signatures import Recipe, is_signed_by, sign
from support.site import Site

REFUSED = "wst:FailedAuthentication"
GUEST = {"role": ["guest-judge"], "court": ["AG Süd & <Nord>"]}
# Further peers of B. Their tokens are A's, signed anew under their names.
TWIN, NAMING, CAPPED, ROLLING, LEGACY, LAPSED = (
    f"https://{name}.test/idp"
    for name in ["twin", "naming", "capped", "rolling", "legacy", "lapsed"]
)


@pytest.fixture(scope="module")
def keys(authority):
    """Each further peer's signing keys."""
    keys = {peer: [authority.client(peer)] for peer in [TWIN, NAMING, CAPPED, ROLLING]}
    keys[ROLLING].append(authority.client("successor"))
    keys[LEGACY] = [authority.kept("legacy peer")]
    keys[LAPSED] = [authority.client("lapsed", days=(-9, -1)), authority.client("renewed")]
    return keys


@pytest.fixture(scope="module")
def b(authority, keys, tmp_path_factory):
    b = Domain(Site(tmp_path_factory.mktemp("b"), authority), authority).furnished()
    add_peer(b, A, [authority.kept(f"{A} signing")])
    add_peer(b, NAMING, keys[NAMING], subject="subject")
    add_peer(b, CAPPED, keys[CAPPED], max_authentication="high", max_registration="normal")
    add_peer(b, LEGACY, keys[LEGACY], allow_sha1=True)
    for peer in [TWIN, ROLLING, LAPSED]:
        add_peer(b, peer, keys[peer])
    try:
        yield b.start()
    finally:
        b.site.kill()


@pytest.fixture(scope="module")
def a(authority, b, tmp_path_factory):
    a = home(Site(tmp_path_factory.mktemp("a"), authority), authority, b)
    try:
        yield a.start()
    finally:
        a.site.kill()


@pytest.fixture
def at_a(a):
    return Requestor(a, TRUST, a.judge.credential)


@pytest.fixture(params=[SAFE, TRUST], ids=["safe", "trust"])
def guest(b, at_a, request):
    """A's judge at B, on each route."""
    return Requestor(b, request.param, at_a.issue(ISSUER).issued)


def from_peer(token, peer, key, recipe=None):
    return Issued(sign(token.saml2.edited({"saml2:Issuer": peer}), key, recipe), token.key)


def refusal(requestor, service=RECORDS):
    """Expects the usual fault, and gives the log's line."""

    def ask():
        assert requestor.issue(service).fault == REFUSED

    line = requestor.domain.site.refusal_during(ask)
    assert 'fault="FailedAuthentication"' in line
    return line


@pytest.mark.parametrize("kind", [SAML1, SAML2])
def test_a_token_of_a_is_exchanged_at_b_for_one_that_the_service_can_use(a, b, guest, kind):
    first = Requestor(a, guest.path, a.judge.credential).issue(ISSUER, token_type(kind)).issued
    assert is_signed_by(first.xml, a.signing_key)
    second = guest.using(first).issue().issued
    assert is_signed_by(second.xml, b.signing_key)
    assert (text(second.root, "saml2:Issuer"), second.saml2.audience) == (ISSUER, RECORDS)
    assert second.saml2.claims == GUEST
    assert second.key_for(b.service_key) == second.key != first.key
    assert b.site.log_lines(second.id)[0].count(f"judge-1 at {A}") >= 1


@pytest.mark.parametrize("kind", [SAML1, SAML2])
def test_a_peers_token_may_be_bound_to_a_public_key(a, at_a, guest, kind):
    token = at_a.issue(ISSUER, token_type(kind) + PUBLIC_KEY).issued
    assert guest.using(replace(token, key=a.judge.credential)).issue().token.claims == GUEST
    assert guest.using(replace(token, key=a.clerk.credential)).issue().fault == "wsse:FailedCheck"


def test_a_peers_token_without_its_key_is_refused(guest):
    thief = guest.using(replace(guest.credential, key=os.urandom(32)))
    assert thief.issue().fault == "wsse:FailedCheck"
    assert guest.issue().fault is None


def test_a_visitor_gets_a_fresh_transient_name(guest):
    tokens = [guest.issue().issued for _ in range(2)]
    assert tokens[0].subject != tokens[1].subject
    for token in tokens:
        assert text(token.root, "saml2:Subject/saml2:NameID/@Format").endswith(":transient")
        assert "judge-1" not in token.xml


def test_nothing_outlives_the_peers_token(at_a, guest):
    brief = guest.using(at_a.issue(ISSUER, lifetime(0, 5)).issued)
    end, hour = brief.credential.end, lifetime(0, 60)
    token = brief.issue(extra=hour).issued
    assert token.end == end < guest.issue().issued.end
    assert brief.renew(token, hour).issued.end == end
    assert guest.renew(token, hour).issued.end == end
    further = brief.signed_in(hour).signed_in(hour)
    assert further.issue(extra=hour).issued.end == end
    assert further.renew(further.credential, hour).issued.end == end


def test_levels_are_the_peers_and_no_higher_than_its_caps(a, at_a, guest, keys):
    password = at_a.using(Password(a.judge.id, a.judge.password)).issue(ISSUER).issued
    assert guest.using(password).issue().issued.levels == ("normal", "high")
    card = at_a.using(a.judge.certificates["veryhigh"]).issue(ISSUER).issued
    assert guest.using(card).issue(VAULT).issued.levels == ("veryhigh", "high")
    capped = guest.using(from_peer(card, CAPPED, *keys[CAPPED]))
    for holder in [capped, capped.signed_in()]:
        assert holder.issue().issued.levels == ("high", "normal")
        assert holder.issue(VAULT).fault == holder.issue(REGISTER).fault == REFUSED


def test_a_token_that_states_no_level_counts_as_normal(at_a, guest):
    token = at_a.issue(ISSUER, token_type(SAML1)).issued
    assert guest.using(token).issue().issued.levels == ("normal", "normal")


@pytest.mark.parametrize("exchanges", [0, 2])
def test_subjects_of_one_name_are_never_mistaken_for_each_other(b, guest, keys, exchanges):
    """All four are called judge-1 at home, and NAMING's mapping even keeps that name."""
    local = guest.using(b.judge.credential)
    twin, naming = (guest.using(from_peer(guest.credential, p, *keys[p])) for p in [TWIN, NAMING])
    people = [local, guest, twin, naming]
    for _ in range(exchanges):
        people = [person.signed_in() for person in people]
    tokens = [person.issue().issued for person in people]

    assert tokens[0].saml2.claims["role"] == b.judge.claims["role"]
    assert [token.saml2.claims for token in tokens[1:]] == [GUEST] * 3
    assert tokens[0].subject == tokens[3].subject == "judge-1"
    qualifiers = [every(token.root, "saml2:Subject/*/@NameQualifier") for token in tokens]
    assert (qualifiers[0], qualifiers[3]) == ([], [NAMING])
    for owner, token in zip(people, tokens, strict=True):
        for other in (person for person in people if person is not owner):
            assert other.renew(token).fault == other.cancel(token).fault == REFUSED
        assert owner.renew(token).token.claims == token.saml2.claims
        assert owner.cancel(token).cancelled


@pytest.mark.parametrize("kind", [SAML1, SAML2])
def test_mapped_claims_and_no_others_are_kept_through_exchanges(guest, kind):
    assert guest.credential.saml2.claims["role"] == ["Richter", "Prüfer"]
    further = guest.signed_in(token_type(kind)).signed_in(token_type(kind))
    assert further.issue().token.claims == GUEST


def test_both_certificates_of_a_rollover_sign(guest, keys):
    for key in keys[ROLLING]:
        assert guest.using(from_peer(guest.credential, ROLLING, key)).issue().fault is None


def test_sha1_is_allowed_for_one_peer_only(a, guest, keys):
    sha1 = Recipe(method=DS + "rsa-sha1", digest=DS + "sha1")
    legacy = from_peer(guest.credential, LEGACY, *keys[LEGACY], sha1)
    assert guest.using(legacy).issue().fault is None
    line = refusal(guest.using(from_peer(guest.credential, A, a.signing_key, sha1)))
    assert f"peer {A}" in line
    assert "sha1" in line.lower().replace("-", "")


def test_the_tokens_of_a_removed_peer_end(a, at_a, own_domain):
    own_domain.service(RECORDS).enrol(own_domain.clerk)
    site, without_peer = own_domain.site, own_domain.site.toml().encode()
    add_peer(own_domain, A, [a.signing_key])
    clerk = Requestor(own_domain.start(), TRUST, own_domain.clerk.credential)
    guest = clerk.using(at_a.issue(ISSUER).issued)
    token, further, local = guest.issue().issued, guest.signed_in(), clerk.issue().issued
    assert clerk.validate(token).valid
    site.terminate()
    site.start(without_peer)
    assert clerk.validate(local).valid
    assert not clerk.validate(token).valid
    assert "is no peer" in refusal(guest)
    assert "peer is no longer trusted" in refusal(further)


def test_an_unknown_issuer_is_refused_even_with_a_peers_key(a, guest):
    stranger = from_peer(guest.credential, "https://stranger.test/idp", a.signing_key)
    assert r"stranger.test/idp\" is no peer" in refusal(guest.using(stranger))
    assert guest.using(from_peer(guest.credential, A, a.signing_key)).issue().fault is None


def test_one_peers_key_does_not_sign_under_anothers_name(guest, keys):
    line = refusal(guest.using(from_peer(guest.credential, A, *keys[TWIN])))
    assert f"peer {A}" in line
    assert "signature" in line
    assert guest.using(from_peer(guest.credential, ISSUER, *keys[TWIN])).issue().fault == REFUSED
    assert guest.using(from_peer(guest.credential, TWIN, *keys[TWIN])).issue().fault is None


def test_a_peers_token_that_was_altered_is_refused(guest):
    altered = replace(guest.credential, xml=swap(guest.credential.xml, ">judge-1<", ">judge-2<"))
    assert "digest" in refusal(guest.using(altered))


def test_a_peers_token_for_another_audience_is_refused(at_a, guest):
    line = refusal(guest.using(at_a.issue(RECORDS).issued))
    assert f"peer {A}" in line
    assert RECORDS in line


def test_an_expired_certificate_of_a_peer_is_refused(guest, keys):
    old, new = (guest.using(from_peer(guest.credential, LAPSED, key)) for key in keys[LAPSED])
    line = refusal(old)
    assert "CN=lapsed" in line
    assert "expired" in line
    assert new.issue().fault is None


def test_an_expired_token_of_a_peer_is_refused(a, guest):
    times = {"*/@NotBefore": stamp(minutes=-10), "*/@NotOnOrAfter": stamp(minutes=-1)}
    old = replace(guest.credential, xml=guest.credential.saml2.edited(times))
    assert "expired" in refusal(guest.using(from_peer(old, A, a.signing_key)))


def test_a_subject_whom_the_mapping_does_not_allow_is_refused(a, at_a, guest):
    clerk = at_a.using(a.clerk.credential).issue(ISSUER).issued
    assert f"clerk-1 at {A}: the mapping denies" in refusal(guest.using(clerk))


def test_a_missing_claim_denies(a, guest):
    lacking = guest.credential.saml2.edited({"*/saml2:Attribute[@Name='court']": None})
    line = refusal(guest.using(from_peer(replace(guest.credential, xml=lacking), A, a.signing_key)))
    assert "the mapping denies" in line
    assert "court" in line


def test_a_peers_bearer_token_is_no_credential(at_a, guest):
    bearer = replace(at_a.issue(ISSUER, BEARER).issued, key=os.urandom(32))
    assert "holder-of-key" in refusal(guest.using(bearer))


@pytest.fixture
def via(a, b, authority):
    """Runs `sts request issue --via`, by default as A's judge."""

    def request(*options, paths=("", ""), key=a.judge.credential, audience=RECORDS):
        hops = ["--via", a.site.url + paths[0], "--via", b.site.url + paths[1]]
        caller = ["--key", key.key_file, "--certificate", key.certificate_file] if key else []
        ca = ["--ca", a.signing_key.certificate_file, "--ca", authority.root.certificate_file]
        return sts("request", "issue", "--audience", audience, *hops, *caller, *ca, *options)

    return request


@pytest.mark.parametrize("paths", [("", "/"), (SAFE, SAFE), (TRUST, SAFE), (SAFE, TRUST)])
def test_via_walks_the_chain(b, via, paths):
    result = via("--json", "--lifetime", "50m", paths=paths).succeeded().json
    token = Issued(result["token"]).saml2
    assert is_signed_by(token, b.signing_key)
    assert (token.audience, token.claims, token.minutes) == (RECORDS, GUEST, 50)
    assert f"POST {SAFE if paths[1] == SAFE else TRUST}" in b.site.log_lines(token.id)[0]


def test_via_takes_a_password_but_not_to_safe(a, via, tmp_path):
    (tmp_path / "password").write_text(a.judge.password)
    user = ["--user", "judge-1", "--password-file", tmp_path / "password", "--json"]
    assert via(*user, key=None, paths=("", SAFE)).succeeded().json["claims"] == GUEST
    assert "A password works on /sts/trust" in via(*user, key=None, paths=(SAFE, SAFE)).stderr


@pytest.mark.parametrize("path", [SAFE, TRUST])
def test_via_with_trust_accepts_only_the_pinned_signers(a, b, via, path):
    pin_a, pin_b = (("--trust", domain.signing_key.certificate_file) for domain in (a, b))
    via(*pin_a, *pin_b, paths=(path, path)).succeeded()
    for pin, hop in [(pin_a, "hop 2 of 2"), (pin_b, "hop 1 of 2")]:
        result = via(*pin, paths=(path, path))
        assert result.status == 1
        assert hop in result.stderr
        assert "--trust" in result.stderr


def test_via_names_the_hop_that_fails(a, b, via, authority):
    assert f"hop 1 of 2 ({a.site.url})" in via(key=authority.kept("stranger")).stderr
    assert f"hop 2 of 2 ({b.site.url})" in via(key=a.clerk.credential).stderr
    assert f"hop 2 of 2 ({b.site.url}/nothing)" in via(paths=("", "/nothing")).stderr
    result = via("--json", audience="urn:unknown")
    assert (result.status, result.json["fault"]) == (1, "InvalidScope")
    assert result.json["hop"].startswith("hop 2 of 2")


def test_via_believes_metadata_only_over_verified_tls(a):
    wrong_ca = ["--ca", a.signing_key.certificate_file]
    result = sts("request", "issue", "--audience", ISSUER, "--via", a.site.url, *wrong_ca)
    assert result.status == 1
    assert "certificate is not trusted" in result.stderr


def test_the_demo_goes_through_the_six_messages(tmp_path):
    result = sts("demo", "federation", "--once", "--json", cwd=tmp_path).succeeded().json
    _, first, _, second, _, answer = result["messages"]
    assert (first["subject"], first["claims"]) == ("test-user", {"role": ["tester"]})
    assert first["audiences"] == [second["issuer"]]
    assert answer["answer"] == f"Record 17, released to {second['subject']} as guest"
    assert result["without_proof_key"] == "FailedCheck"

    again = sts("demo", "federation", "--once", cwd=tmp_path).succeeded().stdout
    assert [line[0] for line in again.splitlines() if " -> " in line] == list("123456")
