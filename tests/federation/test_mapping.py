"""Mapping files and the sections that name them, through `sts mapping test` and `sts check`."""

import pytest

from support.commands import PROJECT, sts

EXAMPLES = PROJECT / "policies/mappings"
PEER = "https://td-a.test/idp"
JUDGE = ["--subject", "j.doe", "--claim", "role=Richter", "--claim", "role=Prüfer"]


@pytest.fixture
def attempt(tmp_path):
    def run(mapping, *arguments):
        file = tmp_path / "mapping.toml"
        file.write_bytes(mapping if isinstance(mapping, bytes) else mapping.encode())
        return sts("mapping", "test", file, "--json", *(arguments or JUDGE))

    return run


def example(name, *arguments):
    return sts("mapping", "test", EXAMPLES / name, "--json", *arguments)


def test_every_example_compiles_and_denies_a_stranger():
    verdicts = [example(file.name).json["allowed"] for file in EXAMPLES.iterdir()]
    assert set(verdicts) == {False}


def test_only_the_named_claims_go_on_under_a_transient_name():
    made = example("guest-judges.toml", *JUDGE, "--claim", "court=Bonn", "--claim", "pay=R2").json
    assert made["subject"] is None
    assert made["claims"] == {"role": ["guest-judge"], "court": ["Bonn"]}


def test_roles_are_translated_and_an_empty_claim_is_left_out():
    made = example("translated-roles.toml", *JUDGE, "--authentication", "high").succeeded().json
    assert (made["subject"], made["claims"]) == ("j.doe@td-a", {"role": ["judge"]})
    assert example("translated-roles.toml", *JUDGE).status == 1


def test_a_token_file_is_read(token, tmp_path):
    (tmp_path / "token.xml").write_text(token)
    made = example("practices.toml", "--token", tmp_path / "token.xml").succeeded().json
    assert (made["subject"], made["claims"]["name"]) == ("1-2-HSM-EC", token.claims["name"])
    (tmp_path / "token.xml").write_text("<a/>")
    assert "no assertion" in example("practices.toml", "--token", tmp_path / "token.xml").stderr


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_a_mapping_reads_alike_however_it_was_saved(attempt, encoding, newline):
    saved = (EXAMPLES / "translated-roles.toml").read_text().replace("\n", newline).encode(encoding)
    arguments = [*JUDGE, "--authentication", "high"]
    assert attempt(saved, *arguments).json == example("translated-roles.toml", *arguments).json


@pytest.mark.parametrize(
    "expression",
    [
        'has(claims.role) && !has(claims.pay) && claims.role[1].endsWith("fer")',
        'claims["role"].exists_one(r, r.contains("ü")) && claims.all(name, name == "role")',
        'size(claims) == 1 && subject.size() == int("5") && string(-size(subject)) == "-5"',
        'claims["pay"][0] == "R2" || registration == "normal"',
    ],
)
def test_the_documented_functions_work(attempt, expression):
    assert attempt(f"allow = '{expression}'").succeeded().json["allowed"]
    assert "is false" in attempt(f"allow = '!({expression})'").json["reason"]


@pytest.mark.parametrize(
    ("line", "key", "reason"),
    [
        ("subject = '[subject]'", "subject", "instead of a string"),
        ("subject = '\"\"'", "subject", "no usable name"),
        ("claims.a = 'claims[\"absent\"]'", "claims.a", "No such key: absent"),
        ("claims.a = '[claims.role[2]]'", "claims.a", "out of bounds"),
        ("claims.a = 'subject'", "claims.a", "instead of a list of strings"),
        ("claims.a = '[1]'", "claims.a", "only strings"),
        ("claims.a = '[\"\\u0000\"]'", "claims.a", "control character"),
        ("claims.a = '[string(1 / 0)]'", "claims.a", "zero"),
    ],
)
def test_a_failing_expression_denies_and_is_named(attempt, line, key, reason):
    result = attempt(f"allow = 'true'\n{line}")
    assert (result.status, result.json["allowed"]) == (1, False)
    assert all(part in result.json["reason"] for part in [f"`{key}`", "line 2", reason])


def test_only_true_allows(attempt):
    assert "instead of true or false" in attempt("allow = '\"true\"'").json["reason"]


BROKEN = {
    "empty": ("", "missing key `allow`"),
    "misspelt": ("allow = 'true'\nsubjet = 'subject'", "line 2, column 1: unknown key"),
    "unquoted": ("allow = true", "column 9: `allow` needs an expression"),
    "misplaced": ("allow = 'true'\n[claims]\nsubject = 'subject'", "above [claims]"),
    "syntax": ("allow = '''\ntrue &&\n  ) '''", "line 3, column 3"),
    "variable": ("allow = 'true || isuer == \"\"'", "column 18: `allow`: unknown variable `isuer`"),
    "out of scope": ("allow = '[1].all(x, true) && x == 1'", "unknown variable `x`"),
    "function": ("allow = 'subject.matches(\"a\")'", "column 18: `allow`: unknown function"),
    "typographic": ("allow = 'subject == “a”'", "typographic quotes"),
    "many errors": (f"allow = 'subject == {'ü' * 40}'", "column 21: `allow`: unexpected"),
    "loops": ("allow = '[1].all(a, [1].all(b, [1].all(c, true)))'", "loops are nested"),
    "long": (f"allow = '{'true || ' * 2000}true'", "longer than 8192 bytes"),
    "brackets": (f"allow = '{'[' * 4000}{']' * 4000}'", "line 1"),
    "sum": (f"allow = '{'1+' * 4000}1'", "line 1"),
    "fields": (f"allow = 'claims{'.a' * 4000}'", "line 1"),
    "choices": (f"allow = '{'1?1:' * 2000}1'", "line 1"),
}


@pytest.mark.parametrize("case", BROKEN)
def test_a_mapping_that_does_not_compile_says_where(attempt, case):
    mapping, message = BROKEN[case]
    result = attempt(mapping)
    assert (result.status, result.stdout) == (1, "")
    assert "mapping.toml, line" in result.stderr
    assert message in result.stderr


def groups(count):
    return [f"--claim=g=group-{number}" for number in range(count)]


def test_cost_is_bounded_even_where_errors_are_swallowed(attempt):
    pairs = "allow = 'claims.g.exists(a, claims.g.exists(b, a + b == \"\")) || true'"
    attempt(pairs, *groups(50)).succeeded()
    assert "cost limit" in attempt(pairs, *groups(4000)).json["reason"]
    growth = ".map(s, s + s + s + s + s + s + s + s)"
    attempt(f"allow = 'size([subject]{growth * 2}) == 1'").succeeded()
    assert "cost limit" in attempt(f"allow = 'size([subject]{growth * 20}) == 1'").json["reason"]


def test_the_claims_that_go_in_and_come_out_are_bounded(attempt):
    double = "allow = 'true'\nclaims.g = 'claims.g + claims.g.filter(g, g != \"\")'"
    assert len(attempt(double, *groups(2000)).json["claims"]["g"]) == 4000
    assert "the result has more than 4096" in attempt(double, *groups(3000)).json["reason"]
    assert "the token has more than 4096" in attempt(double, *groups(5000)).json["reason"]


@pytest.fixture
def peer(authority):
    certificates = [authority.kept(f"{PEER} signing").certificate_file]
    return {
        "issuer": PEER,
        "certificates": certificates,
        "mapping": EXAMPLES / "translated-roles.toml",
    }


def test_the_configuration_gives_the_mapping_and_caps(own_domain, peer):
    site = own_domain.site.append("peers", **peer, max_authentication="high")
    assert f"peer     {PEER}, up to authentication high" in site.command("check").succeeded().stdout
    made = site.command("mapping", "test", *JUDGE, "--authentication=veryhigh", "--json").json
    assert (made["subject"], made["authentication"]) == ("j.doe@td-a", "high")
    assert "has no peer" in site.command("mapping", "test", "--issuer", "urn:other").stderr
    assert not list(site.directory.glob("state.db*"))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"certificates": []}, "has no keys"),
        ({"certificates": ["absent.pem"]}, "cannot read"),
        ({"signers": ["CN=idp"]}, "no `authority`"),
        ({"authority": "ca"}, "needs `signers`"),
        ({"authority": "ca", "signers": ["CN=idp"]}, 'no authority "ca"'),
        ({"issuer": "https://td-b.test/idp"}, "own issuer"),
        ({"mapping": "broken.toml"}, "broken.toml, line 1, column 10"),
    ],
)
def test_a_faulty_peer_stops_the_start(own_domain, peer, change, message):
    (own_domain.site.directory / "broken.toml").write_text("allow = 'ture'")
    result = own_domain.site.append("peers", **(peer | change)).command("serve")
    assert result.status == 1
    assert "sts.toml, line" in result.stderr
    assert message in result.stderr
