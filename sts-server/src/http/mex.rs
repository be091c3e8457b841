//! WS-MetadataExchange: answers a WS-Transfer Get or a GetMetadata with the domain's WSDL.

use actix_web::http::StatusCode;
use quick_xml::escape::escape;
use sts_core::verify::inspect;

pub const PATH: &str = "/sts/mex";
/// Anyone may ask, and a real request has under a kilobyte.
pub const MAX_REQUEST_BYTES: usize = 16 << 10;

const ADDRESSING: &str = "http://www.w3.org/2005/08/addressing";
const MEX: &str = "http://schemas.xmlsoap.org/ws/2004/09/mex";
const WSDL: &str = "http://schemas.xmlsoap.org/wsdl/";
/// Each request's action, and that of its reply.
const ACTIONS: [(&str, &str); 2] = [
    (
        "http://schemas.xmlsoap.org/ws/2004/09/transfer/Get",
        "http://schemas.xmlsoap.org/ws/2004/09/transfer/GetResponse",
    ),
    (
        "http://schemas.xmlsoap.org/ws/2004/09/mex/GetMetadata/Request",
        "http://schemas.xmlsoap.org/ws/2004/09/mex/GetMetadata/Response",
    ),
];

pub struct Answer {
    pub status: StatusCode,
    pub content_type: &'static str,
    pub body: String,
    /// Why the body is a fault.
    pub refusal: Option<&'static str>,
}

/// Answers in the SOAP version that the request's media type stands for.
pub fn answer(wsdl: &str, content_type: &str, request: &[u8]) -> Answer {
    let is_soap_1_1 = content_type.to_ascii_lowercase().starts_with("text/xml");
    let mut reply = Reply { is_soap_1_1, relates_to: None };
    let Some(seen) = inspect(request).ok().filter(|seen| seen.root() == "Envelope") else {
        return reply.fault(None, "the request is not a well-formed SOAP envelope");
    };
    let field = |name| seen.fields().iter().find(|(label, _)| *label == name).map(|(_, text)| text.as_str());
    reply.relates_to = field("message_id");
    let Some(action) = field("action") else {
        return reply.fault(Some("wsa:MessageAddressingHeaderRequired"), "the request has no wsa:Action");
    };
    let Some((_, action)) = ACTIONS.into_iter().find(|(request, _)| *request == action) else {
        return reply.fault(Some("wsa:ActionNotSupported"), "send a WS-Transfer Get or a GetMetadata here");
    };
    reply.envelope(
        action,
        &format!(
            r#"<mex:Metadata xmlns:mex="{MEX}"><mex:MetadataSection Dialect="{WSDL}">{wsdl}</mex:MetadataSection></mex:Metadata>"#
        ),
    )
}

struct Reply<'a> {
    is_soap_1_1: bool,
    relates_to: Option<&'a str>,
}

impl Reply<'_> {
    fn envelope(&self, action: &str, content: &str) -> Answer {
        let (soap, content_type) = if self.is_soap_1_1 {
            ("http://schemas.xmlsoap.org/soap/envelope/", "text/xml; charset=utf-8")
        } else {
            ("http://www.w3.org/2003/05/soap-envelope", "application/soap+xml; charset=utf-8")
        };
        let relates_to = self
            .relates_to
            .map(|id| format!("<wsa:RelatesTo>{}</wsa:RelatesTo>", escape(id)))
            .unwrap_or_default();
        let body = format!(
            "<s:Envelope xmlns:s=\"{soap}\" xmlns:wsa=\"{ADDRESSING}\">\
             <s:Header><wsa:Action>{action}</wsa:Action>{relates_to}</s:Header>\
             <s:Body>{content}</s:Body></s:Envelope>"
        );
        Answer { status: StatusCode::OK, content_type, body, refusal: None }
    }

    fn fault(&self, code: Option<&str>, reason: &'static str) -> Answer {
        let (status, content) = if self.is_soap_1_1 {
            let code = code.unwrap_or("s:Client");
            let content = format!("<faultcode>{code}</faultcode><faultstring>{reason}</faultstring>");
            (StatusCode::INTERNAL_SERVER_ERROR, content)
        } else {
            let subcode = code
                .map(|code| format!("<s:Subcode><s:Value>{code}</s:Value></s:Subcode>"))
                .unwrap_or_default();
            let content = format!(
                "<s:Code><s:Value>s:Sender</s:Value>{subcode}</s:Code>\
                 <s:Reason><s:Text xml:lang=\"en\">{reason}</s:Text></s:Reason>"
            );
            (StatusCode::BAD_REQUEST, content)
        };
        let answer = self.envelope(&format!("{ADDRESSING}/fault"), &format!("<s:Fault>{content}</s:Fault>"));
        Answer { status, refusal: Some(reason), ..answer }
    }
}
