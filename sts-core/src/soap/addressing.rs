//! The WS-Addressing headers of an incoming message.

use super::{Envelope, Fault, FaultCode};
use crate::xml::Element;
use crate::xml::ns::WSA;

const ANONYMOUS: &str = "http://www.w3.org/2005/08/addressing/anonymous";
const NOWHERE: &str = "http://www.w3.org/2005/08/addressing/none";

#[derive(Clone, Copy)]
pub(crate) struct Addressing<'a> {
    pub action: Option<Element<'a>>,
    pub message_id: Option<Element<'a>>,
    pub to: Option<Element<'a>>,
    pub relates_to: Option<Element<'a>>,
    reply_addresses: [Option<Element<'a>>; 2],
}

impl<'a> Addressing<'a> {
    pub fn read(envelope: &Envelope<'a>) -> Result<Self, Fault> {
        let header = |name| envelope.header(WSA, name, FaultCode::InvalidAddressingHeader);
        Ok(Self {
            action: header("Action")?,
            // ADAL spells it with a small m.
            message_id: header("MessageID")?.or(header("messageID")?),
            to: header("To")?,
            relates_to: header("RelatesTo")?,
            reply_addresses: [header("ReplyTo")?, header("FaultTo")?],
        })
    }

    /// `To`, unless it names nobody. A signature over the anonymous address was made for a reply.
    pub fn named_destination(&self) -> Option<Element<'a>> {
        self.to.filter(|to| to.trimmed() != ANONYMOUS)
    }

    /// Checks that a request is meant for `url` and expects its answer on the same connection.
    pub fn check_destination(&self, url: &str) -> Result<(), Fault> {
        if let Some(to) = self.to.map(Element::trimmed).filter(|to| to != ANONYMOUS && !same_url(to, url)) {
            let cause = format!("the message is addressed to {to}, and this service is {url}");
            return Err(Fault::new(FaultCode::DestinationUnreachable, cause));
        }
        for header in self.reply_addresses.into_iter().flatten() {
            if ![ANONYMOUS, NOWHERE].contains(&&*header.required(WSA, "Address")?.trimmed()) {
                let cause =
                    format!("{} must be the anonymous address: replies go nowhere else", header.name());
                return Err(Fault::new(FaultCode::InvalidAddressingHeader, cause));
            }
        }
        Ok(())
    }
}

/// Scheme and host compare without regard to case, and HTTPS's default port may be left out.
fn same_url(a: &str, b: &str) -> bool {
    fn split(url: &str) -> Option<(&str, &str)> {
        let (origin, path) = url.split_at_checked(url.match_indices('/').nth(2)?.0)?;
        Some((origin.strip_suffix(":443").unwrap_or(origin), path))
    }
    a == b || split(a).zip(split(b)).is_some_and(|(a, b)| a.0.eq_ignore_ascii_case(b.0) && a.1 == b.1)
}

#[cfg(test)]
mod tests {
    use super::same_url;

    #[test]
    fn only_spellings_of_the_same_address_match() {
        let url = "https://sts.example/sts/Transport";
        assert!(same_url("HTTPS://STS.example:443/sts/Transport", url));
        for other in
            ["https://sts.example:8443/sts/Transport", "https://sts.example/sts/transport", "sts.example", ""]
        {
            assert!(!same_url(other, url), "{other}");
        }
    }
}
