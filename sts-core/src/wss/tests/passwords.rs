//! Reading a `UsernameToken`.

use super::*;

fn read(content: &str) -> Result<[String; 2], Fault> {
    let token =
        UsernameToken::read(Document::parse(&declared("wsse:UsernameToken", content)).unwrap().root())?;
    Ok([token.name, token.password.to_string()])
}

fn credentials(name: &str, password: &str) -> String {
    format!("<wsse:Username>{name}</wsse:Username><wsse:Password>{password}</wsse:Password>")
}

#[test]
fn a_name_is_trimmed_a_password_is_not_and_a_comment_cuts_neither() {
    assert_eq!(
        read(&credentials(" admin<!-- -->.evil ", " se<!-- -->cret ")).unwrap(),
        ["admin.evil", " secret "]
    );
}

#[test]
fn a_password_with_markup_in_it_is_written_as_text() {
    let password = "</wsse:Password>&\r\n ß";
    let xml = Writer::render(|w| UsernameToken::new("alice", password.to_owned().into()).unwrap().write(w));
    assert_eq!(*UsernameToken::read(Document::parse(&xml).unwrap().root()).unwrap().password, password);
}

#[test]
fn a_token_holds_one_name_and_one_password_in_the_clear() {
    let good = credentials("alice", "secret");
    for (content, code, cause) in [
        (
            edit(&good, "<wsse:Password>", "<wsse:Password Type='#PasswordDigest'>"),
            UnsupportedSecurityToken,
            "as PasswordText",
        ),
        (good.replace("wsse:Password", "Password"), InvalidSecurity, "UsernameToken has no Password"),
        (good.clone() + "<wsse:Username/>", InvalidSecurity, "more than one Username"),
        (good.clone() + "<wsse:Password/>", InvalidSecurity, "more than one Password"),
    ] {
        assert_fault(read(&content), code, cause);
    }
}

#[test]
fn a_name_or_password_beyond_1024_bytes_is_refused_like_a_wrong_one() {
    let (longest, beyond) = ("ß".repeat(512), "ß".repeat(512) + "a");
    assert_eq!(read(&credentials(&longest, &longest)).err(), None);
    for content in [credentials(&beyond, "a"), credentials("a", &beyond)] {
        assert_eq!(
            read(&content),
            Err(Fault::unauthenticated("the name or password is longer than 1024 bytes"))
        );
    }
}
