"""Imports beside a running server."""

import sqlite3
from contextlib import closing

from support.domain import RECORDS
from support.requestor import SAFE, TRUST, Password, Requestor


def test_a_sheet_from_excel_takes_effect_at_once_and_a_bad_one_not_at_all(own_domain):
    own_domain.service(RECORDS, claims=["role", "court"]).start()
    card = own_domain.clerk.credential
    rows = [
        "sep=;",
        "ID;Registration;Password;Roles;court;Certificate;Certificate level",
        f'jörg;high;süß & <sauer>;"Richter\nPrüfer";"AG Köln; Süd";{card.certificate_file};high',
        ";;;;;;",
    ]
    sheet = own_domain.site.directory / "Personal.csv"
    by_password = Requestor(own_domain, TRUST, Password("jörg", "süß & <sauer>"))

    sheet.write_bytes("\r\n".join([*rows, "anna;hoch;;;;;"]).encode("cp1252"))
    refused = own_domain.identity("import", str(sheet))
    assert refused.status == 1
    assert "row 4, column B (Registration)" in refused.stderr
    assert by_password.issue().fault == "wst:FailedAuthentication"

    sheet.write_bytes("\r\n".join(rows).encode("cp1252"))
    own_domain.identity("import", str(sheet)).succeeded()
    claims = by_password.issue().token.claims
    assert claims == {"role": ["Richter", "Prüfer"], "court": ["AG Köln; Süd"]}
    issued = Requestor(own_domain, SAFE, card).issue().issued
    assert (issued.subject, issued.levels) == ("jörg", ("high", "high"))


def test_requests_are_served_while_an_import_holds_its_lock(own_domain):
    own_domain.service(RECORDS).enrol(own_domain.clerk).start()
    clerk = Requestor(own_domain, SAFE, own_domain.clerk.credential)
    with closing(sqlite3.connect(own_domain.site.directory / "state.db-identities")) as importer:
        importer.execute("BEGIN IMMEDIATE")
        importer.execute("UPDATE identities SET enabled = 0")
        assert clerk.cancel(clerk.issue().issued).fault is None
        importer.commit()
    assert clerk.issue().fault == "wst:FailedAuthentication"
