"""An LDAP directory stands in for passwords and claims. The directory is OpenLDAP."""

import socket
from uuid import uuid4
from xml.sax.saxutils import escape

import pytest

from support import messages
from support.attributes import Attributes, profile
from support.browser import Browser
from support.domain import RECORDS, REGISTER, VAULT, Person
from support.names import SOAP12, WST
from support.passive import Realm
from support.pki import Authority
from support.saml import EMAIL, ServiceProvider
from support.slapd import READER, READER_PASSWORD, SUFFIX, Slapd

PASSWORD = "Grüße & <Küsse> (*)"
FILTER = "(&(|(uid={name})(mail={name}))(!(description=locked)))"
REFUSED = "wst:FailedAuthentication"


def person(uid, **attributes):
    return {"uid": [uid], "userPassword": [PASSWORD], "entryUUID": [str(uuid4())]} | attributes


@pytest.fixture
def slapd(tmp_path, authority):
    server = Slapd(tmp_path, authority.server())
    server.people = {
        "Anna": person(
            "anna", mail=["a.berg@court.test"], title=["Richterin", "Prüferin"], ou=["AG <Süd>"]
        ),
        "Bert": person("bert"),
    }
    yield server
    server.stop()


@pytest.fixture
def idp(own_domain, slapd, authority):
    """Neither it nor the directory is started yet."""
    site = own_domain.site
    (site.directory / "reader.txt").write_text(READER_PASSWORD + "\r\n")
    site.set(
        "domain.ldap",
        url=f"ldaps://localhost:{slapd.tls_port}",
        ca=authority.root.certificate_file,
        bind_dn=READER,
        password_file="reader.txt",
        base=SUFFIX,
        filter=FILTER,
        id_attribute="uid",
        registration="high",
    )
    site.set("domain.ldap.claims", role="TITLE", court="ou", room="roomNumber")
    site.set("domain.throttle", per_account=100, per_address=100)
    own_domain.service(RECORDS, claims=["role", "court", "room"])
    own_domain.service(REGISTER, min_registration="high").service(VAULT, min_authentication="high")
    return own_domain


def start(slapd, idp):
    slapd.start()
    idp.start()


def signed_in(name, password=PASSWORD):
    security = (
        f"<wsse:UsernameToken><wsse:Username>{escape(name)}</wsse:Username>"
        f"<wsse:Password>{escape(password)}</wsse:Password></wsse:UsernameToken>"
    )
    return {"security": security, "soap": SOAP12}


def issue(idp, name, password=PASSWORD, audience=RECORDS):
    bearer = f"<wst:KeyType>{WST}/Bearer</wst:KeyType>"
    return idp.client().send(messages.issue(bearer, audience, **signed_in(name, password)))


@pytest.mark.parametrize("starttls", [False, True], ids=["ldaps", "starttls"])
def test_a_directory_account_gets_a_token_with_its_claims(slapd, idp, starttls):
    if starttls:
        idp.site.set("domain.ldap", url=f"ldap://localhost:{slapd.port}", starttls=True)
    start(slapd, idp)
    token = issue(idp, "anna").token
    assert token.subject == "anna"
    assert token.claims == {"role": ["Richterin", "Prüferin"], "court": ["AG <Süd>"]}
    assert idp.site.log_lines('subject="anna"')
    assert PASSWORD not in idp.site.log
    assert READER_PASSWORD not in idp.site.log


def test_the_subject_is_the_id_whatever_name_was_typed(slapd, idp):
    start(slapd, idp)
    for name in ["ANNA", "a.berg@court.test"]:
        assert issue(idp, name).token.subject == "anna"


def test_accounts_have_the_configured_registration_and_a_passwords_level(slapd, idp):
    start(slapd, idp)
    assert issue(idp, "anna", audience=REGISTER).fault is None
    assert issue(idp, "anna", audience=VAULT).fault == REFUSED


def test_every_bad_sign_in_is_refused_alike(slapd, idp):
    slapd.people |= {
        "Locked": person("locked", description=["locked"]),
        "Two ids": person("", mail=["two@court.test"]) | {"uid": ["one", "two"]},
        "Namesake 1": person("namesake", mail=["first@court.test"]),
        "Namesake 2": person("namesake"),
        "Brackets": person("c(*)\\"),
    }
    start(slapd, idp)
    assert issue(idp, "c(*)\\").token.subject == "c(*)\\"
    wrong = issue(idp, "anna", "wrong")
    assert wrong.fault == REFUSED
    assert issue(idp, "anna", "").fault == REFUSED
    names = ["nobody", "locked", "two@court.test", "namesake", "first@court.test"]
    # The last is "anna" to the directory, but would be another account to the throttle.
    names += ["ann*", "*", "anna)(uid=anna", "\\61nna", "\N{FULLWIDTH LATIN SMALL LETTER A}nna"]
    for name in names:
        reply = issue(idp, name)
        assert (reply.fault, reply.reason) == (REFUSED, wrong.reason), name
    assert idp.site.log_lines("several entries match")
    assert idp.site.log_lines("not spelt as in its entry")


def test_guesses_at_a_directory_account_are_throttled_in_any_case(slapd, idp):
    idp.site.set("domain.throttle", per_account=3)
    start(slapd, idp)
    for name in ["anna", "Anna", "aNNa"]:
        assert issue(idp, name, "guess").fault == REFUSED
    assert issue(idp, "ANNA").fault == REFUSED
    assert issue(idp, "bert").fault is None


@pytest.mark.parametrize(
    "change",
    [{"description": ["locked"]}, {"entryUUID": [str(uuid4())]}, {"uid": ["another"]}],
    ids=["locked", "created again", "renamed"],
)
def test_a_token_ends_with_its_account(slapd, idp, change):
    start(slapd, idp)
    token = issue(idp, "a.berg@court.test").token
    slapd.start()
    assert idp.client().validate(token, **signed_in("bert")).valid
    slapd.people["Anna"] |= change
    slapd.start()
    assert not idp.client().validate(token, **signed_in("bert")).valid


def test_the_directory_cannot_speak_for_a_stored_identity(slapd, idp):
    idp.enrol(Person("anna", password="Das gespeicherte Wort"))
    start(slapd, idp)
    assert issue(idp, "anna", "Das gespeicherte Wort").token.claims == {}
    for name in ["anna", "ANNA", "a.berg@court.test"]:
        assert issue(idp, name).fault == REFUSED, name


def test_a_directory_that_is_down_gives_503_until_it_is_back(slapd, idp):
    idp.enrol(idp.clerk).start()
    assert "WARN" in idp.site.log_lines("cannot connect")[0]
    assert issue(idp, "anna").status == 503
    assert issue(idp, idp.clerk.id, idp.clerk.password).fault is None
    slapd.start()
    assert issue(idp, "anna").fault is None


@pytest.mark.parametrize("starttls", [False, True], ids=["ldaps", "starttls"])
def test_a_directory_that_never_answers_is_given_up(idp, starttls):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        url = f"{'ldap' if starttls else 'ldaps'}://127.0.0.1:{silent.getsockname()[1]}"
        idp.site.set("domain.ldap", url=url, starttls=starttls, timeout="1s")
        assert issue(idp.start(), "anna").status == 503


@pytest.mark.parametrize("mistake", ["ca", "starttls", "host", "bind_dn", "base"])
def test_a_directory_that_is_set_up_wrongly_signs_nobody_in(slapd, idp, tmp_path, mistake):
    other_ca = Authority(tmp_path).root.certificate_file
    plain = f"ldap://localhost:{slapd.port}"
    settings, cause = {
        "ca": ({"ca": other_ca}, "certificate verify failed"),
        "starttls": ({"ca": other_ca, "url": plain, "starttls": True}, "certificate verify failed"),
        "host": ({"url": f"ldaps://127.0.0.1:{slapd.tls_port}"}, "mismatch"),
        "bind_dn": ({"bind_dn": f"cn=other,{SUFFIX}"}, "check `bind_dn`"),
        "base": ({"base": f"ou=absent,{SUFFIX}"}, "below `base`"),
    }[mistake]
    idp.site.set("domain.ldap", **settings)
    start(slapd, idp)
    assert cause in "".join(idp.site.command("check", "--json").json["warnings"])
    assert issue(idp, "anna").status == 503


def test_the_attribute_service_adds_nobody_under_a_name_of_the_directory(slapd, idp):
    idp.site.append("domain.attributes.permissions", role="*", manage_identities=True)
    start(slapd, idp.enrol(idp.judge))
    admin = Attributes.sign_in(idp, idp.judge.credential)
    for spelling in ["anna", "ANNA"]:
        assert "alreadyExists" in admin.add(spelling, profile()).error
    assert admin.add("carl", profile()).ids == ["carl"]


def test_a_new_password_in_the_directory_ends_a_session(idp, slapd, authority):
    portal, browser = Realm(idp, "https://portal.test").register(), Browser(authority)
    slapd.people["Bert"]["pwdChangedTime"] = ["20260101000000Z"]
    slapd.start()
    idp.start()
    browser.sign_in(browser.go(portal.ask()), Person("bert", password=PASSWORD))
    assert portal.receive(browser.go(portal.ask())).subject == "bert"
    slapd.people["Bert"]["pwdChangedTime"] = ["20260202000000Z"]
    slapd.start()
    assert "password" in browser.go(portal.ask()).actions


def test_an_address_in_the_directory_names_its_one_holder_and_no_stored_identity(
    idp, slapd, authority
):
    service = ServiceProvider(idp, "https://wiki.test").register(claims=["email"])
    idp.site.set("domain.ldap.claims", email="mail")
    slapd.people |= {name: person(name, mail=["desk@court.test"]) for name in ("carl", "dora")}
    slapd.start()
    idp.enrol(Person("copier", password=PASSWORD, claims={"email": ["a.berg@court.test"]})).start()

    def status(name):
        browser = Browser(authority)
        page = browser.go(service.ask(f'<samlp:NameIDPolicy Format="{EMAIL}"/>'))
        return service.receive(browser.sign_in(page, Person(name, password=PASSWORD)).sent).status[
            -1
        ]

    assert [status(it) for it in ("anna", "copier", "carl")] == [
        "Success",
        *["InvalidNameIDPolicy"] * 2,
    ]
