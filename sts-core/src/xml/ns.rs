//! The namespaces that we read and write, each with the prefix that we write (TAB_TBAuth_01).

/// A namespace and our prefix for it. Reading compares only the URI.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Ns {
    pub prefix: &'static str,
    pub uri: &'static str,
}

macro_rules! namespaces {
    ($($name:ident $prefix:literal $uri:literal;)*) => {
        $(pub(crate) const $name: Ns = Ns { prefix: $prefix, uri: $uri };)*
    };
}

namespaces! {
    NONE "" "";
    STS "sts" "urn:sts:fault";
    XML "xml" "http://www.w3.org/XML/1998/namespace";
    XSD "xsd" "http://www.w3.org/2001/XMLSchema";
    XSI "xsi" "http://www.w3.org/2001/XMLSchema-instance";
    DS "ds" "http://www.w3.org/2000/09/xmldsig#";
    DS11 "dsig11" "http://www.w3.org/2009/xmldsig11#";
    EC "ec" "http://www.w3.org/2001/10/xml-exc-c14n#";
    XENC "xenc" "http://www.w3.org/2001/04/xmlenc#";
    XENC11 "xenc11" "http://www.w3.org/2009/xmlenc11#";
    SAMLAC "samlac" "urn:oasis:names:tc:SAML:2.0:ac";
    FIMAC "fimac" "urn:de:egov:names:fim:1.0:authenticationcontext";
    SAML1 "saml1" "urn:oasis:names:tc:SAML:1.0:assertion";
    SAML2 "saml2" "urn:oasis:names:tc:SAML:2.0:assertion";
    SAMLP1 "samlp" "urn:oasis:names:tc:SAML:1.0:protocol";
    SAMLP "samlp" "urn:oasis:names:tc:SAML:2.0:protocol";
    MD "md" "urn:oasis:names:tc:SAML:2.0:metadata";
    MDUI "mdui" "urn:oasis:names:tc:SAML:metadata:ui";
    FED "fed" "http://docs.oasis-open.org/wsfed/federation/200706";
    OSI "osp" "urn:osp:servicekonto:schemas:identity";
    OSI_REQUEST "ext" "urn:dataport:osp:servicekonto:idp:authnRequestExtensions:V1_1";
    AKDB "akdb" "https://www.akdb.de/request/2018/09";
    AKDB_UI "classic-ui" "https://www.akdb.de/request/2018/09/classic-ui/v1";
    DE_MAIL "de-mail" "http://www.de-mail.de/xml/2010/01/ident";
    SPML "spml" "urn:oasis:names:tc:SPML:2:0";
    SPML_SEARCH "spmlsearch" "urn:oasis:names:tc:SPML:2:0:search";
    DSML "dsml" "urn:oasis:names:tc:DSML:2:0:core";
    FIMAK "fimak" "urn:de:egov:names:fim:1.0:spml:2.0:authenticationKey";
    PP "pp" "urn:liberty:id-sis-pp:2005-05";
    FIM "fim" "urn:de:egov:names:fim:1.0:id-sis-pp:extension";
    SOAP11 "soap" "http://schemas.xmlsoap.org/soap/envelope/";
    SOAP12 "soap" "http://www.w3.org/2003/05/soap-envelope";
    WSA "wsa" "http://www.w3.org/2005/08/addressing";
    WSA_2004 "wsa" "http://schemas.xmlsoap.org/ws/2004/08/addressing";
    WSSE "wsse" "http://docs.oasis-open.org/wss/2004/01/oasis-200401-wss-wssecurity-secext-1.0.xsd";
    WSSE11 "wsse11" "http://docs.oasis-open.org/wss/oasis-wss-wssecurity-secext-1.1.xsd";
    WSU "wsu" "http://docs.oasis-open.org/wss/2004/01/oasis-200401-wss-wssecurity-utility-1.0.xsd";
    // For the IDs of signed parts: under a prefix of its own, their content keeps its canonical form.
    WSU_ID "u" "http://docs.oasis-open.org/wss/2004/01/oasis-200401-wss-wssecurity-utility-1.0.xsd";
    WST "wst" "http://docs.oasis-open.org/ws-sx/ws-trust/200512";
    WST_2005 "wst" "http://schemas.xmlsoap.org/ws/2005/02/trust";
    WSC "wsc" "http://docs.oasis-open.org/ws-sx/ws-secureconversation/200512";
    WSC_2005 "wsc" "http://schemas.xmlsoap.org/ws/2005/02/sc";
    IC "ic" "http://schemas.xmlsoap.org/ws/2005/05/identity";
    WST14 "wst14" "http://docs.oasis-open.org/ws-sx/ws-trust/200802";
    WSP_2002 "wsp" "http://schemas.xmlsoap.org/ws/2002/12/policy";
    WSP_2004 "wsp" "http://schemas.xmlsoap.org/ws/2004/09/policy";
    WSP_2006 "wsp" "http://www.w3.org/2006/07/ws-policy";
    WSP "wsp" "http://www.w3.org/ns/ws-policy";
}
