import java.security.cert.X509Certificate;
import java.time.Duration;
import java.time.Instant;
import java.time.temporal.ChronoUnit;
import java.util.UUID;
import javax.crypto.spec.SecretKeySpec;
import javax.xml.XMLConstants;
import org.apache.ws.security.WSConstants;
import org.apache.ws.security.WSSConfig;
import org.apache.ws.security.message.WSSecEncryptedKey;
import org.apache.xml.security.signature.XMLSignature;
import org.apache.xml.security.transforms.Transforms;
import org.w3c.dom.Document;
import org.w3c.dom.Element;

/** A SAML 2.0 holder-of-key assertion, signed with Santuario, as Debian's WSS4J has no SAML. */
final class Assertion {
    private static final String SAML = "urn:oasis:names:tc:SAML:2.0:";
    private static final String ISSUER = System.getProperty("issuer");
    private static final String SUBJECT = System.getProperty("subject");
    private static final String ROLE = System.getProperty("role");

    final String id = "_" + UUID.randomUUID();
    final Instant start = Instant.now().truncatedTo(ChronoUnit.MILLIS);
    final Instant end = start.plus(Duration.ofHours(1));
    private final WSSConfig config;
    private final Keys keys;

    Assertion(WSSConfig config, Keys keys) {
        this.config = config;
        this.keys = keys;
    }

    void appendTo(Element parent, String audience, byte[] proofKey) throws Exception {
        Element assertion = Xml.open(parent, SAML + "assertion", "saml2:Assertion");
        assertion.setAttributeNS(null, "ID", id);
        assertion.setIdAttributeNS(null, "ID", true);
        assertion.setAttributeNS(null, "IssueInstant", start.toString());
        assertion.setAttributeNS(null, "Version", "2.0");
        Xml.add(assertion, "Issuer").setTextContent(ISSUER);

        Element subject = Xml.add(assertion, "Subject");
        Xml.add(subject, "NameID").setTextContent(SUBJECT);
        confirm(Xml.add(subject, "SubjectConfirmation"), proofKey);

        Element conditions = Xml.add(assertion, "Conditions");
        conditions.setAttributeNS(null, "NotBefore", start.toString());
        conditions.setAttributeNS(null, "NotOnOrAfter", end.toString());
        Xml.add(Xml.add(conditions, "AudienceRestriction"), "Audience").setTextContent(audience);

        Element authentication = Xml.add(assertion, "AuthnStatement");
        authentication.setAttributeNS(null, "AuthnInstant", start.toString());
        Xml.add(Xml.add(authentication, "AuthnContext"), "AuthnContextClassRef").setTextContent(SAML + "ac:classes:X509");

        Element role = Xml.add(Xml.add(assertion, "AttributeStatement"), "Attribute");
        role.setAttributeNS(null, "Name", "role");
        Xml.add(role, "AttributeValue").setTextContent(ROLE);
        sign(assertion, subject);
    }

    /** Wraps the proof key for the service. */
    private void confirm(Element confirmation, byte[] proofKey) throws Exception {
        confirmation.setAttributeNS(null, "Method", SAML + "cm:holder-of-key");
        Element data = Xml.add(confirmation, "SubjectConfirmationData");
        String xsi = XMLConstants.W3C_XML_SCHEMA_INSTANCE_NS_URI;
        data.setAttributeNS(XMLConstants.XMLNS_ATTRIBUTE_NS_URI, "xmlns:xsi", xsi);
        data.setAttributeNS(xsi, "xsi:type", "saml2:KeyInfoConfirmationDataType");

        WSSecEncryptedKey wrapped = new WSSecEncryptedKey(config);
        wrapped.setUseThisCert(keys.service);
        wrapped.setKeyIdentifierType(WSConstants.ISSUER_SERIAL);
        wrapped.setKeyEncAlgo(WSConstants.KEYTRANSPORT_RSAOEP);
        wrapped.setEphemeralKey(proofKey);
        wrapped.setSymmetricKey(new SecretKeySpec(proofKey, "AES"));
        wrapped.prepare(data.getOwnerDocument(), keys);
        Element info = Xml.open(data, WSConstants.SIG_NS, "ds:KeyInfo");
        // WSS4J counts on a Security header around it to declare this prefix.
        info.setAttributeNS(XMLConstants.XMLNS_ATTRIBUTE_NS_URI, "xmlns:wsse", WSConstants.WSSE_NS);
        info.appendChild(wrapped.getEncryptedKeyElement());
    }

    private void sign(Element assertion, Element before) throws Exception {
        Document document = assertion.getOwnerDocument();
        XMLSignature signature = new XMLSignature(
                document, "", XMLSignature.ALGO_ID_SIGNATURE_RSA_SHA256, WSConstants.C14N_EXCL_OMIT_COMMENTS);
        assertion.insertBefore(signature.getElement(), before);
        Transforms transforms = new Transforms(document);
        transforms.addTransform(Transforms.TRANSFORM_ENVELOPED_SIGNATURE);
        transforms.addTransform(Transforms.TRANSFORM_C14N_EXCL_OMIT_COMMENTS);
        signature.addDocument("#" + id, transforms, WSConstants.SHA256);
        signature.addKeyInfo((X509Certificate) keys.signing.getCertificate());
        signature.sign(keys.signing.getPrivateKey());
    }
}
