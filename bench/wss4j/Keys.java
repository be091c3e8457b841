import java.io.File;
import java.io.FileInputStream;
import java.io.InputStream;
import java.security.KeyStore;
import java.security.KeyStore.PrivateKeyEntry;
import java.security.PrivateKey;
import java.security.cert.CertificateFactory;
import java.security.cert.X509Certificate;
import java.util.Arrays;
import java.util.Base64;
import java.util.List;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import javax.security.auth.callback.CallbackHandler;
import org.apache.ws.security.WSSecurityException;
import org.apache.ws.security.components.crypto.CryptoType;
import org.apache.ws.security.components.crypto.Merlin;

/** WSS4J's key store with everything cached: by itself it would unlock a key for each use. */
final class Keys extends Merlin {
    static final char[] PASSWORD = System.getProperty("password").toCharArray();
    static final String SIGNING = "signing";

    final PrivateKeyEntry signing = entry(SIGNING);
    final X509Certificate caller = certificate("caller");
    final X509Certificate service = certificate("service");
    private final PrivateKeyEntry decryption = entry("decryption");
    private final Map<List<Object>, X509Certificate[]> found = new ConcurrentHashMap<>();

    Keys() throws Exception {
        keystore = KeyStore.getInstance("PKCS12");
        keystore.load(null, null);
        keystore.setCertificateEntry(SIGNING, signing.getCertificate());
        keystore.setCertificateEntry("decryption", decryption.getCertificate());
        keystore.setCertificateEntry("caller", caller);
    }

    @Override
    public X509Certificate[] getX509Certificates(CryptoType wanted) throws WSSecurityException {
        String bytes = wanted.getBytes() == null ? null : Base64.getEncoder().encodeToString(wanted.getBytes());
        List<Object> name = Arrays.asList(
                wanted.getType(), wanted.getAlias(), wanted.getIssuer(), wanted.getSerial(), wanted.getSubjectDN(), bytes);
        X509Certificate[] chain = found.get(name);
        if (chain == null && (chain = super.getX509Certificates(wanted)) != null) {
            found.put(name, chain);
        }
        return chain;
    }

    @Override
    public PrivateKey getPrivateKey(X509Certificate certificate, CallbackHandler unused) throws WSSecurityException {
        if (!certificate.equals(decryption.getCertificate())) {
            throw new WSSecurityException("the message is encrypted for another key");
        }
        return decryption.getPrivateKey();
    }

    /** WSS4J asks by name only in order to sign. */
    @Override
    public PrivateKey getPrivateKey(String alias, String password) {
        return signing.getPrivateKey();
    }

    static KeyStore store(String property) throws Exception {
        return KeyStore.getInstance(new File(System.getProperty(property)), PASSWORD);
    }

    private static PrivateKeyEntry entry(String property) throws Exception {
        KeyStore store = store(property);
        return (PrivateKeyEntry) store.getEntry(store.aliases().nextElement(), new KeyStore.PasswordProtection(PASSWORD));
    }

    private static X509Certificate certificate(String property) throws Exception {
        try (InputStream pem = new FileInputStream(System.getProperty(property))) {
            return (X509Certificate) CertificateFactory.getInstance("X.509").generateCertificate(pem);
        }
    }
}
