"""The attribute service's operations, with their refusals, on both stores."""

import pytest
import zeep

from support.attributes import (
    Attributes,
    at,
    equal,
    key_request,
    modification,
    profile,
    pso_id,
    request,
    select,
    substrings,
)
from support.commands import sts
from support.dom import every, parse, text, write
from support.domain import RECORDS, Person
from support.metrics import scrape
from support.names import SPML
from support.office import EMAIL, FN, FORBIDDEN, LEVEL, NAMED, SN, Office, new_id
from support.postgres import Postgres
from support.requestor import ATTRIBUTES, TRUST, Requestor
from support.signatures import Recipe, sign
from support.site import Site

PERMISSIONS = "domain.attributes.permissions"


@pytest.fixture(scope="module")
def postgres_office(authority, tmp_path_factory):
    with Postgres() as cluster:
        site = Site(tmp_path_factory.mktemp("office"), authority)
        try:
            yield Office(site.set("store", url=cluster.database()), authority)
        finally:
            site.kill()


@pytest.fixture(params=["office", "postgres_office"])
def either(request):
    return request.getfixturevalue(request.param)


def test_the_target_names_its_profile_and_capabilities(office):
    reader = office.caller("reader")
    response = reader.send(request("spml:listTargets", requestID="_1")).succeeded().root
    assert response.get("requestID") == "_1"
    assert text(response, "spml:target/@targetID") == "identities"
    assert every(response, "*/*/spml:capability/@namespaceURI") == [
        SPML + ":search",
        "urn:de:egov:names:fim:1.0:spml:2.0:authenticationKey",
    ]
    assert "unsupportedProfile" in reader.send(request("spml:listTargets", profile="urn:x")).error


def test_lookup_gives_the_personal_profile(either):
    claims = {"GivenNames": ["Test"], "surname": ["<A> & ß"], "court": ["a", "b"], "urn:x/y": ["z"]}
    person, auditor = either.person("judge", **claims), either.caller("auditor")
    found = auditor.lookup(person.id)
    data = "spml:pso/spml:data/pp:PP/"
    assert text(found.root, data + "pp:CommonName/pp:AnalyzedName/pp:FN") == "Test"
    assert text(found.root, data + "pp:Extension/fim:EJusticeAttributes/fim:Roles/*") == "judge"
    assert found.claims == {
        "FN": ["Test"],
        "SN": ["<A> & ß"],
        "Registration": ["high"],
        "RoleValue": ["judge"],
        "court": ["a", "b"],
        "urn:x/y": ["z"],
    }
    bare = auditor.lookup(person.id, returnData="identifier")
    assert (bare.ids, bare.claims) == ([person.id], {})
    assert "noSuchIdentifier" in auditor.lookup(person.id.upper()).error
    either.domain.identity("disable", person.id).succeeded()
    assert "noSuchIdentifier" in auditor.lookup(person.id).error


def test_what_is_not_offered_is_refused(office):
    person = office.person("reader")
    reader = office.sign_in(person)
    assert reader.lookup(person.id).ids == [person.id]
    assert (
        "unsupportedExecutionMode" in reader.lookup(person.id, executionMode="asynchronous").error
    )
    assert "malformedRequest" in reader.lookup(person.id, returnData="some").error
    assert "malformedRequest" in reader.send(request("spml:lookup")).error
    elsewhere = f'<spml:psoID ID="{person.id}" targetID="other"/>'
    assert "no target other" in reader.send(request("spml:lookup", elsewhere)).error
    assert reader.call(request("spml:suspend")).fault == "wst:InvalidRequest"
    for term in [f"<dsml:or>{equal(SN, 'a')}</dsml:or>", equal("/No/Path", "a"), select(SN)]:
        assert "unsupportedSelectionType" in reader.search(term).error
    assert "16 terms" in reader.search(*[equal(SN, "a")] * 17).error


def test_search_ands_its_terms_without_regard_to_case(either):
    court, reader = new_id(), either.caller("reader")
    names = ["Weiß", "Weimar", "100%_"]
    white, town, odd = (either.person(surname=[name], court=[court]).id for name in names)
    either.person(surname=["Weiß"], court=["elsewhere"])
    for term, expected in [
        ("", [white, town, odd]),
        (equal(SN, "WEISS"), [white]),
        (equal("surname", "wei"), []),
        (f"<dsml:filter><dsml:and>{equal(SN, 'weimar')}</dsml:and></dsml:filter>", [town]),
        (substrings(SN, initial="wEi"), [white, town]),
        (substrings(SN, any="im", final="R"), [town]),
        (substrings(SN, any="%"), [odd]),
        ('<dsml:present name="email"/>', []),
        (select("/pp:PP/pp:CommonName/pp:AnalyzedName[pp:SN='weiß']"), [white]),
        (select(f"starts-with({SN}, 'WEI')"), [white, town]),
        (select(f"contains({SN}, 'mar')"), [town]),
    ]:
        assert sorted(reader.search(equal("court", court), term).ids) == sorted(expected), term


def test_a_long_result_comes_in_pages(either):
    court, reader = new_id(), either.caller("reader")
    people = [Person(f"{court}-{n}", claims={"court": [court]}) for n in range(230)]
    either.domain.enrol(*people)

    def pages(**attributes):
        found = [reader.search(equal("court", court), **attributes)]
        while found[-1].iterator:
            found.append(reader.iterate(found[-1].iterator))
        return [page.ids for page in found]

    whole = pages()
    assert [len(page) for page in whole] == [100, 100, 30]
    assert {found for page in whole for found in page} == {person.id for person in people}
    assert [len(page) for page in pages(maxSelect="120")] == [100, 20]
    assert "malformedRequest" in reader.search(maxSelect="0").error

    iterator, other = reader.search(equal("court", court)).iterator, either.caller("reader")
    for operation in ["iterate", "closeIterator"]:
        assert "not the caller's" in other.iterate(iterator, operation).error
        assert "noSuchIdentifier" in reader.iterate(iterator[:-8], operation).error
        reader.iterate(iterator, operation).succeeded()


def test_an_identity_is_added_found_and_deleted(either):
    admin, reader, name = either.caller("admin"), either.caller("reader"), new_id()
    data = profile(at(SN, name), at(LEVEL, "high"))
    assert reader.add(name, data).error.startswith(FORBIDDEN)
    assert admin.add(name, data).claims == {"SN": [name], "Registration": ["high"]}
    assert name in either.domain.identity("show", name).succeeded().stdout
    assert reader.search(equal(SN, name)).ids == [name]
    for taken in [name, name.upper()]:
        assert "alreadyExists" in admin.add(taken, data).error

    assert reader.delete(name).error.startswith(FORBIDDEN)
    admin.delete(name).succeeded()
    assert "noSuchIdentifier" in admin.delete(name).error
    assert reader.search(equal(SN, name)).ids == []

    (chosen,) = admin.add(None, data).ids
    assert reader.lookup(chosen).claims == {"SN": [name]}


def test_what_the_store_cannot_hold_is_not_added(office):
    admin, name = office.caller("admin"), new_id()
    for data in [
        at("/No/Path", "a"),
        at(NAMED + "/password", "a"),
        at(LEVEL, "top"),
        at(SN, "a" * 40_000),
    ]:
        assert "malformedRequest" in admin.add(name, profile(data)).error
    assert "invalidIdentifier" in admin.add(" ", profile()).error
    assert admin.add(name, profile()).ids == [name]


def test_modify_adds_replaces_and_deletes(either):
    person = either.person(surname=["Old"], GivenNames=["Test"], email=["a@x.test"])
    admin, name = either.caller("admin"), new_id()
    for change, claim, expected in [
        (
            modification("add", profile(at(EMAIL, "a@x.test", "b@x.test"))),
            "MsgAccount",
            ["a@x.test", "b@x.test"],
        ),
        (modification("delete", profile(at(EMAIL, "a@x.test"))), "MsgAccount", ["b@x.test"]),
        (modification("delete", path=EMAIL), "MsgAccount", None),
        (modification("replace", at("FN", "New"), FN), "FN", ["New"]),
        (modification("replace", at("SN", name), "/CommonName/AnalyzedName"), "FN", None),
        (modification("replace", profile(at(LEVEL, "normal"))), "Registration", ["normal"]),
    ]:
        assert admin.modify(person.id, change).claims.get(claim) == expected
        assert admin.lookup(person.id).claims.get(claim) == expected
    assert admin.search(equal(SN, name)).ids == [person.id]
    assert either.sign_in(person).requestor.credential.levels == ("high", "normal")


def test_modifications_take_effect_together_or_not_at_all(office):
    person, admin = office.person(surname=["Old"]), office.caller("admin")
    good = modification("replace", profile(at(SN, "New")))
    for bad in [
        modification("merge", profile()),
        modification("add"),
        modification("delete", path=LEVEL),
        modification("replace", profile(at(FN, "a")), SN),
    ]:
        assert "malformedRequest" in admin.modify(person.id, good, bad).error
    assert "noSuchIdentifier" in admin.modify(new_id(), good).error
    assert admin.lookup(person.id).claims["SN"] == ["Old"]
    assert admin.modify(person.id, good).claims["SN"] == ["New"]


def test_a_key_authenticates_from_its_addition_to_its_deletion(either):
    person, locksmith = either.person(), either.caller("locksmith")
    key = either.authority.client("new")
    holder = Requestor(either.domain, TRUST, key)
    assert holder.issue(RECORDS).fault == "wst:FailedAuthentication"

    locksmith.keys("add", person.id, key).succeeded()
    assert holder.issue(RECORDS).issued.subject == person.id
    listed = every(locksmith.keys("get", person.id).root, "ds:KeyInfo//ds:X509Certificate/text()")
    assert set(listed) == {it.base64 for it in [key, *person.certificates.values()]}
    for owner in [person, either.person()]:
        assert "alreadyExists" in locksmith.keys("add", owner.id, key).error
    expired = either.authority.client("expired", days=(-9, -1))
    assert "malformedRequest" in locksmith.keys("add", person.id, expired).error

    locksmith.keys("delete", person.id, key).succeeded()
    assert holder.issue(RECORDS).fault == "wst:FailedAuthentication"
    assert "noSuchIdentifier" in locksmith.keys("delete", person.id, key).error


def test_an_own_key_must_sign_its_request(office):
    person, key = office.person("self"), office.authority.client("own")
    caller, body = office.sign_in(person), key_request("add", person.id, key)
    whole = Recipe(uri="", prefixes=None)
    assert "signature by the new key" in caller.send(body).error
    assert "signature by the new key" in caller.send(sign(body, person.credential, whole)).error
    caller.send(sign(body, key, whole)).succeeded()
    assert Requestor(office.domain, TRUST, key).issue(RECORDS).issued.levels == ("high", "high")


def test_the_log_and_the_metrics_name_the_operation(office):
    person, name = office.person("admin"), new_id()
    office.sign_in(person).add(name, profile()).succeeded()
    (line,) = office.domain.site.log_lines(name)
    assert f'caller="{person.id}" subject="{name}" operation=add outcome=granted' in line
    metrics = scrape(office.domain.client())
    assert metrics.total("sts_requests_total", operation="add", outcome="granted") >= 1


def test_zeep_loads_the_wsdl_and_its_actions_are_the_right_ones(office, tmp_path):
    client = office.domain.client()
    wsdl = client.http("GET", ATTRIBUTES + "?wsdl").body
    assert "{" not in wsdl
    assert "schemaLocation" not in wsdl
    assert text(parse(wsdl), "//sp:IssuedToken//wsa:Address") == office.url
    assert ATTRIBUTES not in client.http("GET", "/sts/mex").body
    (tmp_path / "wsdl").write_text(wsdl)
    loaded, admin = zeep.Client(str(tmp_path / "wsdl")), office.caller("admin")
    operations = loaded.wsdl.services["AttributeService"].ports["Attributes"].binding.all()
    assert len(operations) == 11
    for name, operation in operations.items():
        made = loaded.create_message(loaded.service, name, requestID="_z")
        message = admin.message(write(made[-1][0]))
        assert message.action == operation.soapaction
        answer = admin.requestor.call(message).root
        assert answer[-1][0].get("requestID") == "_z"
        assert text(answer, "*/wsa:Action") == operation.soapaction.replace("Request", "Response")


def test_the_command_sends_one_element(office, tmp_path):
    person, domain = office.person("reader", surname=["Test"]), office.domain
    ca, token, body = office.authority.root.certificate_file, tmp_path / "token", tmp_path / "body"
    key = ["--key", person.credential.key_file, "--certificate", person.credential.certificate_file]
    issue = ["--url", domain.site.url + TRUST, "--audience", office.url, "--key-type", "symmetric"]
    sts("request", "issue", *issue, *key, "--ca", ca, "--out", token).succeeded()

    def send(content, *more, signer=domain.signing_key):
        body.write_text(content, encoding="utf-16")  # as PowerShell saves it
        return sts(
            "request",
            "send",
            "--url",
            office.url,
            "--body",
            body,
            "--ca",
            ca,
            "--token",
            token,
            "--encrypt-for",
            domain.decryption_key.certificate_file,
            "--trust",
            signer.certificate_file,
            *more,
        )

    lookup = request("spml:lookup", pso_id(person.id))
    assert (
        text(parse(send('<?xml version="1.0"?>\n' + lookup).succeeded().stdout), "//pp:SN")
        == "Test"
    )
    assert text(parse(send(lookup, "--json").json["body"]), "//pp:SN") == "Test"
    assert send(lookup, "--json", "--action", "urn:x").json["fault"] == "InvalidRequest"
    refused = send(request("spml:delete", pso_id("other")))
    assert (refused.status, parse(refused.stdout).get("status")) == (1, "failure")
    assert "not authorized" in refused.stderr
    forged = send(lookup, signer=domain.service_key)
    assert (forged.status, forged.stdout) == (1, "")
    assert "must hold one XML element" in send(lookup * 2).stderr


def test_without_permissions_everybody_is_refused(own_domain):
    site, judge = own_domain.site, own_domain.judge
    assert f"{ATTRIBUTES}, for nobody yet" in site.command("check").stdout
    caller = Attributes.sign_in(own_domain.enrol(judge).start(), judge.credential)
    assert caller.send(request("spml:listTargets")).error.startswith(FORBIDDEN)
    site.append(PERMISSIONS, role="*", read=["court"]).reloaded()
    assert caller.lookup(judge.id).claims == {"court": judge.claims["court"]}
    assert site.command("check", "--json").json["domain"]["attributes"]["roles"] == ["*"]

    keyless = site.toml().replace('decryption_key = "idp-enc"', "").encode()
    assert "add `decryption_key`" in site.command("check", configuration=keyless).stderr


@pytest.mark.parametrize(
    ("lines", "complaint"),
    [
        (f'[[{PERMISSIONS}]]\nrole = "a"\nreads = []', "unknown key"),
        (f'[[{PERMISSIONS}]]\nrole = "a"\nkeys = "top"', "veryhigh"),
        (f'[[{PERMISSIONS}]]\nrole = "a"\nwrite_own = ["Roles"]', "their own"),
        (f'[[{PERMISSIONS}]]\nrole = "a"\ngrant = ["*"]', "list the roles"),
        (f'[[{PERMISSIONS}]]\nrole = "*"\ngrant = ["b"]', "for everybody"),
        (f'[[{PERMISSIONS}]]\nrole = "a"\nkeys = "high"\ngrant = ["b"]', "two roles"),
        ('[domain.attributes]\npaths = { "/No/Path" = "a" }', "/CommonName/CN"),
        (f'[domain.attributes]\npaths = {{ "{FN}" = "role" }}', "another path"),
    ],
)
def test_a_mistake_in_the_configuration_is_named_with_its_line(own_domain, lines, complaint):
    file = own_domain.site.toml() + lines
    error = own_domain.site.command("check", configuration=file.encode()).stderr
    assert f"sts.toml, line {len(file.splitlines())}: " in error
    assert complaint in error


def test_no_card_confirms_what_its_holder_may_write(own_domain):
    card = {"profile": "de-mail", "issuer": "ident@dmda.test", "claims": ["over18"]}
    site = own_domain.site.append("services", id="shop@dmda.test", **card)
    site.append(PERMISSIONS, role="*", write_own=["email"]).command("check").succeeded()
    result = site.append(PERMISSIONS, role="a", write_own=["dateOfBirth"]).command("check")
    assert result.status == 1
    assert 'their own "dateOfBirth"' in result.stderr
