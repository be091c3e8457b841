"""Enrolling, importing and removing the secrets of one-time codes."""

import base64
import json
from urllib.parse import parse_qs, unquote, urlsplit

NAME = "jörg m&a?b"


def stored_secret(domain):
    """Only a backup gives it away."""
    file = domain.site.directory / "backup"
    file.unlink(missing_ok=True)
    domain.site.command("store", "backup", file).succeeded()
    lines = [json.loads(line) for line in file.read_text().splitlines()[1:-1]]
    (row,) = [line for line in lines if line[0] == "identities"]
    return row[9]


def test_a_secret_is_printed_once_and_changed_only_on_request(own_domain):
    identity = own_domain.identity
    identity("add", NAME).succeeded()
    assert f'did you mean "{NAME}"' in identity("totp", NAME.upper()).stderr
    assert "has no TOTP secret" in identity("totp", NAME, "--remove").stderr

    made = identity("totp", NAME, "--json").succeeded()
    secret, uri = made.json["secret"], urlsplit(made.json["uri"])
    assert "has no password" in made.stderr
    assert len(base64.b32decode(secret)) == 20
    assert (uri.scheme, uri.netloc) == ("otpauth", "totp")
    query = parse_qs(uri.query)
    assert unquote(uri.path) == f"/{query['issuer'][0]}:{NAME}"
    assert query["secret"] == [secret]
    assert identity("show", NAME, "--json").json["has_totp"] is True
    for arguments in (["show", NAME], ["show", NAME, "--json"], ["list", "--json"]):
        assert secret not in identity(*arguments).succeeded().output

    refused = identity("totp", NAME)
    assert refused.status == 1
    assert "--replace" in refused.stderr
    assert identity("totp", NAME, "--replace", "--remove").status == 2
    assert stored_secret(own_domain) == secret

    printed = identity("totp", NAME, "--replace").succeeded().output
    assert secret not in printed
    assert f"?secret={stored_secret(own_domain)}&" in printed
    identity("totp", NAME, "--remove").succeeded()
    assert identity("show", NAME, "--json").json["has_totp"] is False


def test_an_import_sets_a_secret_and_never_drops_one(own_domain):
    first, second = "ABCDEFGHIJKLMNOP", "QRSTUVWXYZ234567"
    table = '[[identities]]\nid = "judge"\n'
    for name, text, status, expected in [
        ("a.toml", table + 'totp = "abcd efgh ijkl mnop"', 0, first),
        ("a.toml", table, 0, first),
        ("a.toml", table + 'totp = ""', 0, first),
        ("a.csv", "id;TOTP\njudge;", 0, first),
        ("a.csv", f"id;TOTP\njudge;{second[:-1]}", 1, first),
        ("a.csv", f"id;TOTP\njudge;{second}", 0, second),
    ]:
        (file := own_domain.site.directory / name).write_text(text)
        result = own_domain.identity("import", str(file))
        assert (result.status, stored_secret(own_domain)) == (status, expected)
        assert second[:-1] not in result.output
