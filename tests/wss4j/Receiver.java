import java.security.GeneralSecurityException;
import java.security.cert.X509Certificate;
import java.util.ArrayList;
import java.util.Base64;
import java.util.List;
import javax.security.auth.callback.Callback;
import org.apache.ws.security.WSConstants;
import org.apache.ws.security.WSDataRef;
import org.apache.ws.security.WSPasswordCallback;
import org.apache.ws.security.WSSConfig;
import org.apache.ws.security.WSSecurityEngine;
import org.apache.ws.security.WSSecurityEngineResult;
import org.apache.ws.security.components.crypto.Crypto;
import org.apache.ws.security.message.token.SignatureConfirmation;
import org.apache.ws.security.util.WSSecurityUtil;
import org.w3c.dom.Document;
import org.w3c.dom.Element;

/** Has WSS4J decrypt and verify a reply, and then checks what its results cover. */
final class Receiver {
    private final WSSecurityEngine engine = new WSSecurityEngine();
    private final List<Element> signed = new ArrayList<>();
    private final List<Element> encrypted = new ArrayList<>();
    private final List<SignatureConfirmation> confirmations = new ArrayList<>();
    private final Crypto keys;
    private final X509Certificate signer;

    Receiver(WSSConfig config, Crypto keys, X509Certificate signer) {
        engine.setWssConfig(config);
        this.keys = keys;
        this.signer = signer;
    }

    void process(Document reply, List<byte[]> requestSignatures) throws Exception {
        List<WSSecurityEngineResult> results = engine.processSecurityHeader(reply, null, Receiver::unlock, keys);
        require(results != null, "the reply has no Security header");
        for (WSSecurityEngineResult result : results) {
            note(result);
        }
        Element body = WSSecurityUtil.findBodyElement(reply);
        require(signed.contains(body), "the Body is not signed");
        require(encrypted.contains(body), "the Body is not encrypted");
        requireSigned(reply, WSConstants.WSU_NS, "Timestamp");
        requireSigned(reply, SafeClient.WSA, "Action");
        requireSigned(reply, SafeClient.WSA, "RelatesTo");

        List<byte[]> confirmed = new ArrayList<>();
        for (SignatureConfirmation confirmation : confirmations) {
            require(signed.contains(confirmation.getElement()), "a SignatureConfirmation is not signed");
            confirmed.add(confirmation.getSignatureValue());
        }
        require(sorted(confirmed).equals(sorted(requestSignatures)), "the request's signatures are not confirmed");
    }

    private void note(WSSecurityEngineResult result) throws GeneralSecurityException {
        int action = (Integer) result.get(WSSecurityEngineResult.TAG_ACTION);
        if (action == WSConstants.SIGN) {
            require(signer.equals(result.get(WSSecurityEngineResult.TAG_X509_CERTIFICATE)), "another key signed");
            signed.addAll(covered(result));
        } else if (action == WSConstants.ENCR) {
            encrypted.addAll(covered(result));
        } else if (action == WSConstants.SC) {
            confirmations.add((SignatureConfirmation) result.get(WSSecurityEngineResult.TAG_SIGNATURE_CONFIRMATION));
        }
    }

    private static List<Element> covered(WSSecurityEngineResult result) {
        List<?> references = (List<?>) result.get(WSSecurityEngineResult.TAG_DATA_REF_URIS);
        return references == null
                ? List.of()
                : references.stream().map(reference -> ((WSDataRef) reference).getProtectedElement()).toList();
    }

    private void requireSigned(Document reply, String namespace, String name) throws GeneralSecurityException {
        require(signed.contains(reply.getElementsByTagNameNS(namespace, name).item(0)), name + " is not signed");
    }

    private static List<String> sorted(List<byte[]> values) {
        return values.stream().map(Base64.getEncoder()::encodeToString).sorted().toList();
    }

    private static void unlock(Callback[] callbacks) {
        for (Callback callback : callbacks) {
            ((WSPasswordCallback) callback).setPassword(SafeClient.PASSWORD);
        }
    }

    private static void require(boolean condition, String problem) throws GeneralSecurityException {
        if (!condition) {
            throw new GeneralSecurityException(problem);
        }
    }
}
