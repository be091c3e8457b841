import java.util.ArrayList;
import java.util.Base64;
import java.util.List;
import org.apache.ws.security.WSConstants;
import org.apache.ws.security.WSEncryptionPart;
import org.apache.ws.security.WSSConfig;
import org.apache.ws.security.conversation.dkalgo.P_SHA1;
import org.apache.ws.security.message.WSSecEncrypt;
import org.apache.ws.security.message.WSSecHeader;
import org.apache.ws.security.message.WSSecSignature;
import org.apache.ws.security.message.WSSecSignatureConfirmation;
import org.apache.ws.security.message.WSSecTimestamp;
import org.apache.ws.security.util.WSSecurityUtil;
import org.apache.xml.security.signature.XMLSignature;
import org.w3c.dom.Document;
import org.w3c.dom.Element;

/** Builds the response with its token, and has WSS4J sign it and encrypt it for the caller. */
final class Reply {
    private static final int KEY_BYTES = 32;

    private final WSSConfig config;
    private final Keys keys;
    private final Request request;

    Reply(WSSConfig config, Keys keys, Request request) {
        this.config = config;
        this.keys = keys;
        this.request = request;
    }

    Document build() throws Exception {
        Element envelope = Xml.root(request.soap, "soap:Envelope");
        Element header = Xml.add(envelope, "Header");
        Xml.open(header, Xml.WSA, "wsa:Action").setTextContent(Xml.WST + "/RSTRC/IssueFinal");
        Xml.open(header, Xml.WSA, "wsa:RelatesTo").setTextContent(request.messageId);
        Element all = Xml.open(Xml.add(envelope, "Body"), Xml.WST, "wst:RequestSecurityTokenResponseCollection");
        respond(Xml.add(all, "RequestSecurityTokenResponse"));
        protect(envelope.getOwnerDocument());
        return envelope.getOwnerDocument();
    }

    private void respond(Element response) throws Exception {
        Assertion assertion = new Assertion(config, keys);
        Xml.add(response, "TokenType").setTextContent(WSConstants.WSS_SAML2_TOKEN_TYPE);
        assertion.appendTo(Xml.add(response, "RequestedSecurityToken"), request.audience, proofKey(response));

        Element reference =
                Xml.open(Xml.add(response, "RequestedAttachedReference"), WSConstants.WSSE_NS, "wsse:SecurityTokenReference");
        Element identifier = Xml.add(reference, "KeyIdentifier");
        identifier.setAttributeNS(null, "ValueType", WSConstants.WSS_SAML2_KI_VALUE_TYPE);
        identifier.setTextContent(assertion.id);

        Element lifetime = Xml.add(response, "Lifetime");
        Xml.open(lifetime, WSConstants.WSU_NS, "wsu:Created").setTextContent(assertion.start.toString());
        Xml.open(lifetime, WSConstants.WSU_NS, "wsu:Expires").setTextContent(assertion.end.toString());
    }

    /** Gives the key, and writes what the caller needs in order to have it too. */
    private byte[] proofKey(Element response) throws Exception {
        byte[] secret = WSSecurityUtil.generateNonce(KEY_BYTES);
        Element proof = Xml.add(response, "RequestedProofToken");
        Element holder = request.entropy == null ? proof : Xml.add(response, "Entropy");
        Xml.add(holder, "BinarySecret").setTextContent(Base64.getEncoder().encodeToString(secret));
        if (request.entropy == null) {
            return secret;
        }
        Xml.add(proof, "ComputedKey").setTextContent(Xml.WST + "/CK/PSHA1");
        return new P_SHA1().createKey(request.entropy, secret, 0, KEY_BYTES);
    }

    private void protect(Document reply) throws Exception {
        WSSecHeader header = new WSSecHeader();
        header.insertSecurityHeader(reply);
        new WSSecTimestamp(config).build(reply, header);
        new WSSecSignatureConfirmation(config).build(reply, request.signatureValue, header);

        WSSecSignature signature = new WSSecSignature(config);
        signature.setUserInfo(Keys.SIGNING, "");
        signature.setKeyIdentifierType(WSConstants.BST_DIRECT_REFERENCE);
        signature.setSignatureAlgorithm(XMLSignature.ALGO_ID_SIGNATURE_RSA_SHA256);
        signature.setDigestAlgo(WSConstants.SHA256);
        signature.setParts(new ArrayList<>(List.of(
                new WSEncryptionPart("Timestamp", WSConstants.WSU_NS, ""),
                new WSEncryptionPart("SignatureConfirmation", WSConstants.WSSE11_NS, ""),
                new WSEncryptionPart("Action", Xml.WSA, ""),
                new WSEncryptionPart("RelatesTo", Xml.WSA, ""),
                new WSEncryptionPart("Body", request.soap, ""))));
        signature.build(reply, keys, header);

        WSSecEncrypt encryption = new WSSecEncrypt(config);
        encryption.setUseThisCert(keys.caller);
        encryption.setKeyIdentifierType(WSConstants.ISSUER_SERIAL);
        encryption.setKeyEncAlgo(WSConstants.KEYTRANSPORT_RSAOEP);
        encryption.setSymmetricEncAlgorithm(WSConstants.AES_256_GCM);
        encryption.build(reply, keys, header);
    }
}
