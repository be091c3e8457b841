"""The namespaces and URIs of the standards."""

SOAP11 = "http://schemas.xmlsoap.org/soap/envelope/"
SOAP12 = "http://www.w3.org/2003/05/soap-envelope"
WST = "http://docs.oasis-open.org/ws-sx/ws-trust/200512"
WSA = "http://www.w3.org/2005/08/addressing"
WSP = "http://schemas.xmlsoap.org/ws/2004/09/policy"
WSS = "http://docs.oasis-open.org/wss/2004/01/oasis-200401-wss-"
WSSE = WSS + "wssecurity-secext-1.0.xsd"
WSU = WSS + "wssecurity-utility-1.0.xsd"
WSSE11 = "http://docs.oasis-open.org/wss/oasis-wss-wssecurity-secext-1.1.xsd"
WSS11 = "http://docs.oasis-open.org/wss/oasis-wss-soap-message-security-1.1#"
WST2005 = "http://schemas.xmlsoap.org/ws/2005/02/trust"
WSC = "http://docs.oasis-open.org/ws-sx/ws-secureconversation/200512"
WSC2005 = "http://schemas.xmlsoap.org/ws/2005/02/sc"
IDENTITY = "http://schemas.xmlsoap.org/ws/2005/05/identity"
XENC = "http://www.w3.org/2001/04/xmlenc#"
XENC11 = "http://www.w3.org/2009/xmlenc11#"
SAML1 = "urn:oasis:names:tc:SAML:1.0:assertion"
SAML2 = "urn:oasis:names:tc:SAML:2.0:assertion"
SAMLP = "urn:oasis:names:tc:SAML:2.0:protocol"
MD = "urn:oasis:names:tc:SAML:2.0:metadata"
DS = "http://www.w3.org/2000/09/xmldsig#"
DS11 = "http://www.w3.org/2009/xmldsig11#"
XSI = "http://www.w3.org/2001/XMLSchema-instance"

EXCLUSIVE = "http://www.w3.org/2001/10/xml-exc-c14n#"
INCLUSIVE = "http://www.w3.org/TR/2001/REC-xml-c14n-20010315"
ENVELOPED = DS + "enveloped-signature"
MORE = "http://www.w3.org/2001/04/xmldsig-more#"
RSA_SHA256 = MORE + "rsa-sha256"
RSA_PSS_SHA256 = "http://www.w3.org/2007/05/xmldsig-more#sha256-rsa-MGF1"
ECDSA_SHA256 = MORE + "ecdsa-sha256"
HMAC_SHA256 = MORE + "hmac-sha256"
SHA1 = DS + "sha1"
SHA256 = "http://www.w3.org/2001/04/xmlenc#sha256"
SHA384 = MORE + "sha384"
SHA512 = "http://www.w3.org/2001/04/xmlenc#sha512"

TOKEN_PROFILE = "http://docs.oasis-open.org/wss/oasis-wss-saml-token-profile-1.1#"
SAML1_TOKEN = TOKEN_PROFILE + "SAMLV1.1"
SAML2_TOKEN = TOKEN_PROFILE + "SAMLV2.0"
CLAIMS = "http://schemas.xmlsoap.org/ws/2005/05/identity/claims/"

SPML = "urn:oasis:names:tc:SPML:2:0"
SPML_PREFIXES = {
    "dsml": "urn:oasis:names:tc:DSML:2:0:core",
    "fim": "urn:de:egov:names:fim:1.0:id-sis-pp:extension",
    "fimak": "urn:de:egov:names:fim:1.0:spml:2.0:authenticationKey",
    "pp": "urn:liberty:id-sis-pp:2005-05",
    "search": SPML + ":search",
    "spml": SPML,
}

PREFIXES = SPML_PREFIXES | {
    "ds": DS,
    "ds11": DS11,
    "ec": EXCLUSIVE,
    "fimac": "urn:de:egov:names:fim:1.0:authenticationcontext",
    "md": MD,
    "mex": "http://schemas.xmlsoap.org/ws/2004/09/mex",
    "s11": SOAP11,
    "s12": SOAP12,
    "saml1": SAML1,
    "saml2": SAML2,
    "samlp": SAMLP,
    "sds": "http://ws.gematik.de/conn/ServiceDirectory/v3.1",
    "si": "http://ws.gematik.de/conn/ServiceInformation/v2.0",
    "soap": "http://schemas.xmlsoap.org/wsdl/soap/",
    "soap12": "http://schemas.xmlsoap.org/wsdl/soap12/",
    "sp": "http://docs.oasis-open.org/ws-sx/ws-securitypolicy/200702",
    "t": WST2005,
    "wsa": WSA,
    "wsam": "http://www.w3.org/2007/05/addressing/metadata",
    "wsaw": "http://www.w3.org/2006/05/addressing/wsdl",
    "wsdl": "http://schemas.xmlsoap.org/wsdl/",
    "wsp": "http://www.w3.org/ns/ws-policy",
    "wsse": WSSE,
    "wsse11": WSSE11,
    "wst": WST,
    "wsu": WSU,
    "xenc": XENC,
    "xenc11": XENC11,
    "xsi": XSI,
}
