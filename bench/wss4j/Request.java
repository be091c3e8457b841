import java.security.GeneralSecurityException;
import java.util.ArrayList;
import java.util.Base64;
import java.util.List;
import org.apache.ws.security.WSConstants;
import org.apache.ws.security.WSDataRef;
import org.apache.ws.security.WSSConfig;
import org.apache.ws.security.WSSecurityEngine;
import org.apache.ws.security.WSSecurityEngineResult;
import org.apache.ws.security.message.token.Timestamp;
import org.apache.ws.security.util.WSSecurityUtil;
import org.w3c.dom.Document;
import org.w3c.dom.Element;

/** An Issue request that WSS4J has decrypted and verified, and whose parts were all protected. */
final class Request {
    static final String WSP = "http://schemas.xmlsoap.org/ws/2004/09/policy";
    private static final String ENDPOINT = System.getProperty("endpoint");
    private static final String AUDIENCE = System.getProperty("audience");

    final String soap;
    final String messageId;
    final String audience;
    /** The caller's part of the proof key, or null if it leaves the key to the service. */
    final byte[] entropy;
    byte[] signatureValue;

    private final List<Element> signed = new ArrayList<>();
    private final List<Element> encrypted = new ArrayList<>();
    private Element timestamp;

    Request(WSSConfig config, Keys keys, Document message) throws Exception {
        WSSecurityEngine engine = new WSSecurityEngine();
        engine.setWssConfig(config);
        List<WSSecurityEngineResult> results = engine.processSecurityHeader(message, null, callbacks -> {}, keys);
        require(results != null, "there is no Security header");
        for (WSSecurityEngineResult result : results) {
            note(result, keys);
        }
        soap = message.getDocumentElement().getNamespaceURI();
        Element header = Xml.child(message.getDocumentElement(), soap, "Header");
        Element body = Xml.child(message.getDocumentElement(), soap, "Body");
        require(signed.contains(timestamp), "there is no signed Timestamp");
        require(signed.contains(body) && encrypted.contains(body), "the Body is not signed and encrypted");
        require(signedText(header, "To").equals(ENDPOINT), "the message is for another endpoint");
        require(signedText(header, "Action").equals(Xml.WST + "/RST/Issue"), "the action is not Issue");
        messageId = signedText(header, "MessageID");

        Element wish = Xml.child(body, Xml.WST, "RequestSecurityToken");
        require(text(wish, Xml.WST, "RequestType").equals(Xml.WST + "/Issue"), "the request is not Issue");
        require(text(wish, Xml.WST, "KeyType").equals(Xml.WST + "/SymmetricKey"), "the key is not symmetric");
        audience = text(Xml.child(Xml.child(wish, WSP, "AppliesTo"), Xml.WSA, "EndpointReference"), Xml.WSA, "Address");
        require(audience.equals(AUDIENCE), "the service is unknown");
        Element offered = WSSecurityUtil.getDirectChildElement(wish, "Entropy", Xml.WST);
        entropy = offered == null ? null : Base64.getDecoder().decode(text(offered, Xml.WST, "BinarySecret"));
    }

    private void note(WSSecurityEngineResult result, Keys keys) throws GeneralSecurityException {
        int action = (Integer) result.get(WSSecurityEngineResult.TAG_ACTION);
        if (action == WSConstants.SIGN) {
            require(keys.caller.equals(result.get(WSSecurityEngineResult.TAG_X509_CERTIFICATE)), "the caller is unknown");
            signatureValue = (byte[]) result.get(WSSecurityEngineResult.TAG_SIGNATURE_VALUE);
            collect(result, signed);
        } else if (action == WSConstants.ENCR) {
            collect(result, encrypted);
        } else if (action == WSConstants.TS) {
            timestamp = ((Timestamp) result.get(WSSecurityEngineResult.TAG_TIMESTAMP)).getElement();
        }
    }

    private static void collect(WSSecurityEngineResult result, List<Element> covered) {
        if (result.get(WSSecurityEngineResult.TAG_DATA_REF_URIS) instanceof List<?> references) {
            references.forEach(reference -> covered.add(((WSDataRef) reference).getProtectedElement()));
        }
    }

    private String signedText(Element header, String name) throws GeneralSecurityException {
        Element element = Xml.child(header, Xml.WSA, name);
        require(signed.contains(element), name + " is not signed");
        return element.getTextContent();
    }

    private static String text(Element parent, String namespace, String name) throws GeneralSecurityException {
        return Xml.child(parent, namespace, name).getTextContent();
    }

    static void require(boolean condition, String problem) throws GeneralSecurityException {
        if (!condition) {
            throw new GeneralSecurityException(problem);
        }
    }
}
