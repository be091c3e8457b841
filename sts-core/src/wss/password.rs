//! `wsse:UsernameToken`.

use zeroize::Zeroizing;

use crate::soap::{Fault, FaultCode};
use crate::xml::ns::WSSE;
use crate::xml::{Element, Writer};

const TEXT: &str =
    "http://docs.oasis-open.org/wss/2004/01/oasis-200401-wss-username-token-profile-1.0#PasswordText";
const MAX_BYTES: usize = 1024;

#[derive(Clone)]
pub(crate) struct UsernameToken {
    pub name: String,
    pub password: Zeroizing<String>,
}

impl UsernameToken {
    pub fn read(token: Element<'_>) -> Result<Self, Fault> {
        let child = |name| token.required(WSSE, name).map_err(Fault::insecure);
        let (name, password) = (child("Username")?.trimmed(), child("Password")?);
        if password.attribute("Type").is_some_and(|kind| kind != TEXT) {
            let cause = "send the password as PasswordText: a digest cannot be checked against a stored hash";
            return Err(Fault::new(FaultCode::UnsupportedSecurityToken, cause));
        }
        let password = Zeroizing::new(password.text().into_owned());
        Self::new(&name, password)
    }

    pub fn new(name: &str, password: Zeroizing<String>) -> Result<Self, Fault> {
        if name.len().max(password.len()) > MAX_BYTES {
            return Err(Fault::unauthenticated(format_args!(
                "the name or password is longer than {MAX_BYTES} bytes"
            )));
        }
        Ok(Self { name: name.into(), password })
    }

    pub fn write(&self, w: &mut Writer) {
        w.tag(WSSE, "UsernameToken").children(|w| {
            w.tag(WSSE, "Username").text(&self.name);
            w.tag(WSSE, "Password").attr("Type", TEXT).text(&self.password);
        });
    }
}
