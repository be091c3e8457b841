"""Other people's clients: MSAL and zeep themselves, and requests with the habits of others."""

import codecs

import pytest
import zeep
from lxml import etree
from msal import mex, wstrust_request
from zeep.wsse.username import UsernameToken

from support import messages
from support.answers import Issued
from support.dom import every, one, parse, stamp, swap, text, write
from support.domain import RECORDS
from support.generated import OwnServerOnly, element, session_of
from support.names import DS, SOAP11, SOAP12, WSA, WST, WST2005, WSU
from support.requestor import BEARER, PUBLIC_KEY, TRUST, Password
from support.signatures import is_signed_by
from support.wss import PARTS, binary_token

SOAP12_TYPE = "application/soap+xml; charset=utf-8"


def wsdl_of(domain, path):
    reply = domain.client().http("GET", path + "?wsdl")
    assert reply.status == 200
    return reply.root


@pytest.mark.parametrize("version", [WST, WST2005])
def test_msal_gets_a_token_through_mex(domain, version):
    session = session_of(domain.client())
    document = parse(session.get(domain.site.url + "/sts/mex").content)
    # MSAL prefers WS-Trust 1.3, and takes the older port only if there is no other.
    if version == WST2005:
        for binding in every(document, f"wsdl:binding[.//@soapAction='{WST}/RST/Issue']"):
            document.remove(binding)
    port = mex.Mex(write(document)).get_wstrust_username_password_endpoint()
    assert port == {"address": domain.site.url + TRUST, "action": f"{version}/RST/Issue"}

    def request(password):
        return wstrust_request.send_request(
            "judge-1", password, RECORDS, port["address"], port["action"], session
        )

    token = Issued(request(domain.judge.password)["token"].decode())
    assert token.subject == "judge-1"
    assert is_signed_by(token.xml, domain.signing_key)
    with pytest.raises(RuntimeError, match="FailedAuthentication"):
        request("wrong")


@pytest.mark.parametrize("soap", [SOAP11, SOAP12])
def test_mex_answers_a_ws_transfer_get(domain, soap):
    transfer = "http://schemas.xmlsoap.org/ws/2004/09/transfer"
    request = (
        f'<Envelope xmlns="{soap}" xmlns:a="{WSA}"><Header><a:Action>{transfer}/Get</a:Action>'
        "<a:MessageID>urn:test:get</a:MessageID></Header><Body/></Envelope>"
    )
    client = domain.client("/sts/mex")
    reply = client.post(request, "text/xml" if soap == SOAP11 else SOAP12_TYPE)
    assert text(reply.root, "*/wsa:Action") == f"{transfer}/GetResponse"
    assert text(reply.root, "*/wsa:RelatesTo") == "urn:test:get"
    addresses = every(reply.root, "*/mex:Metadata/*/wsdl:definitions//soap12:address/@location")
    assert domain.site.url + TRUST in addresses


def test_zeep_drives_trust_from_its_wsdl_with_a_password(domain):
    client = domain.client()
    password = UsernameToken(domain.clerk.id, domain.clerk.password)
    generated = zeep.Client(
        client.endpoint + "?wsdl", transport=OwnServerOnly(client), wsse=password
    )

    def call(operation, content):
        parts = [element(f"<wst:RequestType>{WST}/{operation}</wst:RequestType>"), element(content)]
        result = generated.service[operation](_value_1=parts)
        if operation == "Issue":
            (result,) = result if isinstance(result, list) else result.RequestSecurityTokenResponse
        return {etree.QName(part).localname: part for part in result._value_1}

    def about(operation, token):
        return call(operation, f"<wst:{operation}Target>{token}</wst:{operation}Target>")

    issued = write(call("Issue", messages.applies_to(RECORDS))["RequestedSecurityToken"][0])
    renewed = write(about("Renew", issued)["RequestedSecurityToken"][0])
    assert is_signed_by(renewed, domain.signing_key)
    assert text(about("Validate", renewed)["Status"], "wst:Code") == f"{WST}/status/valid"
    assert "RequestedTokenCancelled" in about("Cancel", renewed)
    assert text(about("Validate", issued)["Status"], "wst:Code") == f"{WST}/status/invalid"


def test_zeep_loads_each_wsdl_and_finds_the_actions_that_are_used(domain, judge):
    client = domain.client(judge.path)
    generated = zeep.Client(client.endpoint + "?wsdl", transport=OwnServerOnly(client))
    wsdl, token = wsdl_of(domain, judge.path), judge.issue().issued
    assert set(every(wsdl, "wsdl:service/wsdl:port/*/@location")) == {client.endpoint}
    port_type = generated.service._binding.port_type.name.localname
    for name in ["Issue", "Validate", "Renew", "Cancel"]:
        assert generated.service[name]
        answer = judge.issue() if name == "Issue" else judge.call(judge.about(name, token.xml))
        operation = f"wsdl:portType[@name='{port_type}']/*[wsdl:input/@*='{WST}/RST/{name}']"
        for output in every(wsdl, f"{operation}/wsdl:output") or [None]:
            assert text(output, "@*[local-name()='Action']") == text(answer.root, "*/wsa:Action")
            part = f"wsdl:message[@name='{output.get('message').partition(':')[2]}']/*/@element"
            assert text(wsdl, part).endswith(":" + etree.QName(answer.root[-1][0]).localname)


def password_request(domain, requestor):
    message = requestor.message("Issue", messages.applies_to(RECORDS) + BEARER)
    return requestor.using(Password(domain.clerk.id, domain.clerk.password)).sign(message)


def test_a_password_request_may_be_as_spare_as_hand_written_clients_make_it(domain, trust):
    message = password_request(domain, trust)
    message.remove("timestamp")
    message.remove("message-id")
    del one(message["user"], "wsse:Password").attrib["Type"]
    rst = message["body"][0]
    rst[:] = reversed(rst)
    answer = trust.send(message)
    assert answer.issued.subject == "clerk-1"
    assert not every(answer.root, "*/wsa:RelatesTo")


def test_adals_misspelt_message_id_and_indentation_do_no_harm(domain, trust):
    message = password_request(domain, trust)
    message["message-id"].tag = f"{{{WSA}}}messageID"
    reply_to = f"<wsa:ReplyTo><wsa:Address>{WSA}/anonymous</wsa:Address></wsa:ReplyTo>"
    message.root[0].insert(1, message.fragment(reply_to))
    etree.indent(message.root)
    reply = domain.client().post(message.xml, SOAP12_TYPE, SOAPAction=message.action)
    assert reply.token.subject == "clerk-1"


def test_a_password_may_come_with_a_nonce_and_first_in_the_header_as_from_gsoap(domain, trust):
    message = password_request(domain, trust)
    message["user"].append(message.fragment("<wsse:Nonce>c2FsdA==</wsse:Nonce>"))
    message["user"].append(message.fragment(f"<wsu:Created>{stamp()}</wsu:Created>"))
    message.security.set(f"{{{SOAP12}}}mustUnderstand", "true")
    message.root[0].insert(0, message.security)
    assert trust.send(message).issued.subject == "clerk-1"


def test_a_signed_request_may_have_a_bom_and_default_namespaces_as_from_dotnet(domain, trust):
    given = f"<wst:UseKey>{binary_token(trust.credential.der, token_id='use')}</wst:UseKey>"
    until = messages.period("wst:Lifetime", None, stamp(minutes=5))
    scope = messages.applies_to(RECORDS, "http://schemas.xmlsoap.org/ws/2002/12/policy")
    message = trust.message("Issue", PUBLIC_KEY + until + given + scope, soap=SOAP11)
    trust.sign(message, parts=[*PARTS, "cert"])
    # KeyInfo is not signed, so it can be respelled.
    xml = swap(message.xml, "<ds:KeyInfo>", f'<KeyInfo xmlns="{DS}">')
    xml = '<?xml version="1.0" encoding="utf-8"?>' + swap(xml, "</ds:KeyInfo>", "</KeyInfo>")
    token = domain.client().post(codecs.BOM_UTF8 + xml.encode()).token
    assert (token.subject, token.minutes) == ("judge-1", 5)


def test_ids_may_be_unqualified_and_base64_broken_into_lines(judge):
    message = judge.message()
    for part in PARTS:
        signed = message[part]
        signed.set("Id", signed.attrib.pop(f"{{{WSU}}}Id"))
    judge.secure(message)
    values = "//ds:SignatureValue | //wsse:BinarySecurityToken | //xenc:CipherValue"
    for value in every(message.root, values):
        value.text = f"\n{value.text[:76]}\r\n{value.text[76:]}\n"
    assert judge.send(message).issued.subject == "judge-1"


def test_a_signature_over_body_and_timestamp_alone_is_told_to_cover_the_address(trust):
    """zeep and node's soap sign these two unless told otherwise."""
    answer = trust.send(trust.sign(trust.message(), parts=["body", "timestamp"]))
    assert answer.fault == "wsse:InvalidSecurity"
    assert "To" in answer.reason
