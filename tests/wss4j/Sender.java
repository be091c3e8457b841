import java.security.cert.X509Certificate;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import org.apache.ws.security.WSConstants;
import org.apache.ws.security.WSEncryptionPart;
import org.apache.ws.security.WSSConfig;
import org.apache.ws.security.components.crypto.Crypto;
import org.apache.ws.security.conversation.ConversationConstants;
import org.apache.ws.security.message.WSSecDKEncrypt;
import org.apache.ws.security.message.WSSecDKSign;
import org.apache.ws.security.message.WSSecDerivedKeyBase;
import org.apache.ws.security.message.WSSecEncrypt;
import org.apache.ws.security.message.WSSecEncryptedKey;
import org.apache.ws.security.message.WSSecHeader;
import org.apache.ws.security.message.WSSecSignature;
import org.apache.ws.security.message.WSSecTimestamp;
import org.w3c.dom.Document;

/** Signs and then encrypts a request, in the layout that the system properties choose. */
final class Sender {
    private static final String RSA_SHA256 = "http://www.w3.org/2001/04/xmldsig-more#rsa-sha256";
    private static final Map<String, String> CIPHERS =
            Map.of("gcm", WSConstants.AES_256_GCM, "cbc", WSConstants.AES_256);
    private static final Map<String, Integer> NAMINGS = Map.of(
            "reference", WSConstants.BST_DIRECT_REFERENCE,
            "pki-path", WSConstants.BST_DIRECT_REFERENCE,
            "ski", WSConstants.SKI_KEY_IDENTIFIER,
            "thumbprint", WSConstants.THUMBPRINT_IDENTIFIER,
            "issuer-serial", WSConstants.ISSUER_SERIAL);

    private final String cipher = CIPHERS.get(System.getProperty("cipher", "gcm"));
    private final String naming = System.getProperty("naming", "reference");
    private final WSSecHeader header = new WSSecHeader();
    private final WSSConfig config;
    private final Crypto keys;
    private final X509Certificate recipient;
    private final Document request;

    Sender(WSSConfig config, Crypto keys, X509Certificate recipient, Document request) {
        this.config = config;
        this.keys = keys;
        this.recipient = recipient;
        this.request = request;
    }

    /** Gives the signature values that the reply must confirm. */
    List<byte[]> protect() throws Exception {
        header.insertSecurityHeader(request);
        new WSSecTimestamp(config).build(request, header);
        return Boolean.getBoolean("derive_keys") ? symmetricBinding() : asymmetricBinding();
    }

    private List<byte[]> asymmetricBinding() throws Exception {
        WSSecSignature signature = certificateSignature(signedParts());
        signature.build(request, keys, header);
        WSSecEncrypt encryption = new WSSecEncrypt(config);
        address(encryption);
        encryption.setParts(encryptedParts());
        encryption.build(request, keys, header);
        return List.of(signature.getSignatureValue());
    }

    /** Keys derived from one EncryptedKey sign and encrypt, and the certificate endorses the signature. */
    private List<byte[]> symmetricBinding() throws Exception {
        WSSecEncryptedKey key = new WSSecEncryptedKey(config);
        address(key);
        key.prepare(request, keys);

        WSSecDKSign signature = new WSSecDKSign(config);
        derive(signature, key);
        signature.setSignatureAlgorithm(WSConstants.HMAC_SHA256);
        signature.setDigestAlgorithm(WSConstants.SHA256);
        signature.setParts(signedParts());
        signature.build(request, header);

        List<WSEncryptionPart> endorsed = new ArrayList<>(List.of(new WSEncryptionPart(signature.getSignatureId())));
        WSSecSignature endorsement = certificateSignature(endorsed);
        endorsement.prepare(request, keys, header);
        endorsement.appendBSTElementToHeader(header);
        endorsement.computeSignature(endorsement.addReferencesToSign(endorsed, header), false, null);

        WSSecDKEncrypt encryption = new WSSecDKEncrypt(config);
        derive(encryption, key);
        encryption.setSymmetricEncAlgorithm(cipher);
        encryption.setParts(encryptedParts());
        encryption.build(request, header);
        key.prependToHeader(header);
        return List.of(signature.getSignatureValue(), endorsement.getSignatureValue());
    }

    private WSSecSignature certificateSignature(List<WSEncryptionPart> parts) {
        WSSecSignature signature = new WSSecSignature(config);
        signature.setUserInfo(SafeClient.ALIAS, SafeClient.PASSWORD);
        signature.setKeyIdentifierType(NAMINGS.get(naming));
        signature.setUseSingleCertificate(!naming.equals("pki-path"));
        signature.setSignatureAlgorithm(RSA_SHA256);
        signature.setDigestAlgo(WSConstants.SHA256);
        signature.setParts(parts);
        return signature;
    }

    /** Names the recipient's certificate as our own is named, but never includes it. */
    private void address(WSSecEncryptedKey key) {
        int type = NAMINGS.get(naming);
        key.setKeyIdentifierType(type == WSConstants.BST_DIRECT_REFERENCE ? WSConstants.ISSUER_SERIAL : type);
        key.setUseThisCert(recipient);
        key.setKeyEncAlgo(System.getProperty("key_transport", WSConstants.KEYTRANSPORT_RSAOEP));
        key.setSymmetricEncAlgorithm(cipher);
    }

    private static void derive(WSSecDerivedKeyBase derived, WSSecEncryptedKey key) {
        derived.setWscVersion(ConversationConstants.VERSION_05_12);
        derived.setDerivedKeyLength(32);
        derived.setExternalKey(key.getEphemeralKey(), key.getId());
        derived.setCustomValueType(WSConstants.WSS_ENC_KEY_VALUE_TYPE);
    }

    private List<WSEncryptionPart> signedParts() {
        List<WSEncryptionPart> parts = new ArrayList<>();
        parts.add(new WSEncryptionPart("Timestamp", WSConstants.WSU_NS, ""));
        parts.add(new WSEncryptionPart("Body", request.getDocumentElement().getNamespaceURI(), ""));
        for (String name : List.of("To", "Action", "MessageID")) {
            parts.add(new WSEncryptionPart(name, SafeClient.WSA, ""));
        }
        if (Boolean.getBoolean("str_transform")) {
            parts.add(new WSEncryptionPart("STRTransform", "", "Element"));
        }
        return parts;
    }

    private List<WSEncryptionPart> encryptedParts() {
        List<WSEncryptionPart> parts = new ArrayList<>();
        parts.add(new WSEncryptionPart("Body", request.getDocumentElement().getNamespaceURI(), "Content"));
        if (Boolean.getBoolean("encrypt_signature")) {
            parts.add(new WSEncryptionPart("Signature", WSConstants.SIG_NS, "Element"));
        }
        return parts;
    }
}
