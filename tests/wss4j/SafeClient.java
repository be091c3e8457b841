import java.io.ByteArrayInputStream;
import java.io.ByteArrayOutputStream;
import java.io.File;
import java.nio.charset.StandardCharsets;
import java.nio.file.Files;
import java.nio.file.Path;
import java.security.KeyStore;
import java.security.cert.CertificateFactory;
import java.security.cert.X509Certificate;
import java.util.Base64;
import java.util.List;
import java.util.Scanner;
import javax.xml.parsers.DocumentBuilderFactory;
import javax.xml.transform.TransformerFactory;
import javax.xml.transform.dom.DOMSource;
import javax.xml.transform.stream.StreamResult;
import org.apache.ws.security.WSSConfig;
import org.apache.ws.security.components.crypto.Merlin;
import org.w3c.dom.Document;

/**
 * One S.A.F.E. exchange with WSS4J; the test does the HTTPS. Each message is a line of base64: it
 * reads a plain request and writes it protected, then reads the reply and writes it decrypted.
 * System properties name the key files and the layout.
 */
final class SafeClient {
    static final String WSA = "http://www.w3.org/2005/08/addressing";
    static final String ALIAS = "card";
    static final String PASSWORD = System.getProperty("password");

    private SafeClient() {}

    public static void main(String[] arguments) throws Exception {
        WSSConfig config = WSSConfig.getNewInstance();
        config.setWsiBSPCompliant(true);
        X509Certificate signer = certificate("trust");
        Merlin keys = new Merlin();
        keys.setKeyStore(KeyStore.getInstance(new File(System.getProperty("keys")), PASSWORD.toCharArray()));
        keys.getKeyStore().setCertificateEntry("signer", signer);

        Scanner input = new Scanner(System.in, StandardCharsets.US_ASCII);
        Document request = read(input);
        List<byte[]> signatures = new Sender(config, keys, certificate("recipient"), request).protect();
        write(request);
        Document reply = read(input);
        new Receiver(config, keys, signer).process(reply, signatures);
        write(reply);
    }

    private static X509Certificate certificate(String property) throws Exception {
        byte[] pem = Files.readAllBytes(Path.of(System.getProperty(property)));
        return (X509Certificate)
                CertificateFactory.getInstance("X.509").generateCertificate(new ByteArrayInputStream(pem));
    }

    private static Document read(Scanner input) throws Exception {
        byte[] xml = Base64.getDecoder().decode(input.nextLine());
        return DocumentBuilderFactory.newDefaultNSInstance().newDocumentBuilder().parse(new ByteArrayInputStream(xml));
    }

    private static void write(Document document) throws Exception {
        ByteArrayOutputStream xml = new ByteArrayOutputStream();
        TransformerFactory.newDefaultInstance().newTransformer().transform(new DOMSource(document), new StreamResult(xml));
        System.out.println(Base64.getEncoder().encodeToString(xml.toByteArray()));
    }
}
