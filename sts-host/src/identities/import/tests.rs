//! Identity files as people save them, and what is said about bad ones.

use sts_core::domain::Level;

use super::*;
use crate::testing::{P256, Site};

const SHEET: &str = "id;registration;password;roles;court;certificates;certificate_levels\n\
    judge;high;\"s3cret;\"\"\";\"Richter\nPrüfer\";AG Köln, 1|LG Köln;a.pem|b.pem;high|normal\n\
    clerk;;;;;;\n";

const TOML: &str = r#"[[identities]]
id = "judge"
registration = "high"
password = 's3cret;"'
roles = ["Richter"]
certificates = [{ file = "a.pem", level = "high" }, { file = "b.pem" }]
[identities.claims]
role = "Prüfer"
court = ["AG Köln, 1", "LG Köln"]

[[identities]]
id = "clerk"
"#;

fn site() -> Site {
    let site = Site::new();
    site.party("a", P256);
    site.party("b", P256);
    site
}

fn read(site: &Site, name: &str, contents: impl AsRef<[u8]>) -> Result<Batch, String> {
    Batch::read(&site.write(name, contents), Utc::now()).map_err(|error| format!("{error:#}"))
}

#[track_caller]
fn assert_is_the_staff(batch: &Batch) {
    let [judge, clerk] = &batch.entries[..] else { panic!("{} entries", batch.entries.len()) };
    assert_eq!((judge.draft.id.as_str(), judge.draft.registration), ("judge", Level::High));
    assert_eq!(judge.password.as_ref().unwrap().expose_secret(), "s3cret;\"");
    assert_eq!(judge.draft.claims().len(), 2);
    assert_eq!(judge.draft.claims()["role"], ["Richter", "Prüfer"]);
    assert_eq!(judge.draft.claims()["court"], ["AG Köln, 1", "LG Köln"]);
    let levels: Vec<_> = judge.draft.certificates.iter().map(|c| c.record.level).collect();
    assert_eq!(levels, [Level::High, Level::Normal]);
    assert_eq!((clerk.draft.id.as_str(), clerk.draft.registration), ("clerk", Level::Normal));
    assert!(clerk.password.is_none() && clerk.draft.claims().is_empty());
}

#[test]
fn toml_and_every_form_of_csv_read_alike() {
    let site = site();
    let separated = |by| SHEET.replace(';', by).replace(&format!("s3cret{by}"), "s3cret;");
    let commas = separated(",").replace("AG Köln, 1|LG Köln", "\"AG Köln, 1|LG Köln\"");
    let utf16 = format!("\u{feff}{}", separated("\t")).encode_utf16().flat_map(u16::to_le_bytes).collect();
    let sheets: [Vec<u8>; 7] = [
        SHEET.into(),
        format!("\u{feff}{}", SHEET.replace('\n', "\r\n")).into(),
        format!("sep=,\r\n{commas}").into(),
        commas.into(),
        utf16,
        format!(
            "Personal 2026;;\n\n{};;;\n",
            SHEET.replace("id;", " ID ;").replace("clerk;;;;;", "\n clerk ")
        )
        .into(),
        SHEET.replace('\n', "\r").into(),
    ];
    let files = sheets.into_iter().map(|sheet| ("staff.CSV", sheet));
    for (name, contents) in files.chain([("staff.toml", TOML.into())]) {
        let batch = read(&site, name, contents).unwrap();
        assert_is_the_staff(&batch);
        assert!(batch.warnings.is_empty());
    }
}

#[test]
fn windows_1252_is_read_with_a_warning_and_its_lookalikes_are_refused() {
    let site = site();
    let batch = read(&site, "staff.csv", encoding_rs::WINDOWS_1252.encode(SHEET).0).unwrap();
    assert_is_the_staff(&batch);
    assert!(batch.warnings[0].contains("Windows-1252"));
    for (bytes, cause) in [
        (&b"id\nK\x94ln"[..], "line 2 is in an MS-DOS"),
        (b"id\nK\xf6ln\nK\xc3\xb6ln", "line 3 is UTF-8"),
        (b"PK\x03\x04", "workbook"),
    ] {
        assert!(read(&site, "staff.csv", bytes).err().unwrap().contains(cause), "{cause}");
    }
}

#[track_caller]
fn assert_refused(name: &str, cases: &[(String, &str)]) {
    let site = site();
    for (contents, expected) in cases {
        let error = read(&site, name, contents).err().unwrap_or_else(|| panic!("accepted: {expected}"));
        assert!(error.contains(name) && error.contains(expected), "{expected}: {error}");
        assert!(!error.contains("s3cret") && !error.contains("4711"), "{error}");
    }
}

#[test]
fn a_bad_cell_is_named_by_the_row_and_column_that_excel_shows() {
    let row = |row: &str| format!("{SHEET}\n{row}\nlast;;\n");
    assert_refused(
        "staff.csv",
        &[
            (row("x;s3cret"), "row 5, column B (registration): this is no level"),
            (row(";high"), "row 5, column A (id): the id is empty"),
            (row("x\u{200b};"), "U+200B"),
            (row("1,23457E+11;"), "rounded"),
            (row("x;; s3cret"), "column C (password)"),
            (row("x;;;a\u{1}"), "column D (roles): the value holds the unprintable character U+0001"),
            (row("x;;;\"open"), "row 5: a quotation mark"),
            (row("x;;;;;;;s3cret"), "row 5, column H: this column has no heading"),
            (row("x,high,s3cret"), "row 5: it has one cell"),
            (row("x;;;;;missing.pem"), "column F (certificates): cannot read"),
            (row("x;;;;;a.pem|b.pem;high"), "1 level(s) for 2"),
            (row("JUDGE;"), "row 5: the id \"JUDGE\" is also in row 2"),
            (row("x;;;;;b.pem"), "row 5: the certificate is already given to \"judge\" in row 2"),
            ("id;Passwort\nx;s3cret".into(), "row 1, column B: a claim named \"Passwort\""),
            ("id;TOTP\nx;s3cret".into(), "row 2, column B (TOTP): the TOTP secret is too short"),
            ("id;TOTP secret\nx;s3cret".into(), "row 1, column B: a claim named \"TOTP secret\""),
            ("id;role;roles\nx;a;b".into(), "column C (roles): column B has the same heading"),
            ("judge;s3cret".into(), "row 1: no column has the heading `id`"),
            ("id;roles\n".into(), "holds no identities"),
        ],
    );
}

#[test]
fn bad_toml_is_named_by_its_line() {
    let more = |more: &str| format!("{TOML}{more}\n");
    assert_refused(
        "staff.toml",
        &[
            (more("pasword = 's3cret'"), "line 13: unknown key `pasword`"),
            (more("password = 4711"), "line 13: put the password in quotes"),
            (more("password = s3cret"), "line 13: "),
            (more("password = ''"), "line 13: the password is empty"),
            (more("totp = 4711"), "line 13: put the TOTP secret in quotes"),
            (more("totp = 's3cret4711s3cret'"), "line 13: the TOTP secret is not Base32"),
            (more("[identities.claims]\ntotp = 's3cret'"), "line 14: `totp` is no claim"),
            (more("registration = 'hoch'"), "line 13: this is no level"),
            (more("[identities.claims]\npassword = 's3cret'"), "line 14: a claim named \"password\""),
            (more("[identities.claims]\nregistration = 'high'"), "line 14: `registration` is no claim"),
            (more("[identities.claims]\nborn = 1980-01-01"), "line 14: the claim \"born\" takes text"),
            (more("[[identities]]\nid = 'judge'"), "line 14: the id \"judge\" is also in line 2"),
        ],
    );
}

#[test]
fn an_expired_certificate_is_a_warning() {
    let site = site();
    site.expired_party("b");
    assert!(
        read(&site, "staff.toml", TOML).unwrap().warnings[0]
            .contains("line 2: a certificate of \"judge\" expired")
    );
}
