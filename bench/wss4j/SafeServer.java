import com.sun.net.httpserver.HttpExchange;
import com.sun.net.httpserver.HttpsConfigurator;
import com.sun.net.httpserver.HttpsServer;
import java.io.IOException;
import java.io.OutputStream;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.nio.charset.StandardCharsets;
import java.security.Signature;
import java.time.Instant;
import java.util.concurrent.Executors;
import javax.net.ssl.KeyManagerFactory;
import javax.net.ssl.SSLContext;
import org.apache.ws.security.WSSConfig;
import org.w3c.dom.Document;

/**
 * The baseline of `bench/run compare`: S.A.F.E. Issue with WSS4J, on loopback, until standard input
 * closes. System properties name its port, keys and parties. It is for measuring only.
 */
final class SafeServer {
    private final WSSConfig config = WSSConfig.getNewInstance();
    private final Keys keys = new Keys();
    private final Replays replays = new Replays();

    private SafeServer() throws Exception {}

    public static void main(String[] arguments) throws Exception {
        System.setProperty("sun.net.httpserver.nodelay", "true");
        // Santuario asks for factories with each message; naming them saves a search of the class path.
        String builtIn = "com.sun.org.apache.";
        System.setProperty(
                "javax.xml.transform.TransformerFactory", builtIn + "xalan.internal.xsltc.trax.TransformerFactoryImpl");
        System.setProperty(
                "javax.xml.parsers.DocumentBuilderFactory", builtIn + "xerces.internal.jaxp.DocumentBuilderFactoryImpl");

        SafeServer service = new SafeServer();
        HttpsServer server =
                HttpsServer.create(new InetSocketAddress(InetAddress.getLoopbackAddress(), Integer.getInteger("port")), 0);
        server.setHttpsConfigurator(new HttpsConfigurator(tls()));
        server.setExecutor(Executors.newFixedThreadPool(Runtime.getRuntime().availableProcessors()));
        server.createContext("/sts/safe", exchange -> answer(exchange, service::issue));
        server.createContext("/sign", exchange -> answer(exchange, service::signOnly));
        server.start();
        System.out.println("ready");
        System.in.transferTo(OutputStream.nullOutputStream());
        System.exit(0);
    }

    private byte[] issue(byte[] message) throws Exception {
        Request request = new Request(config, keys, Xml.parse(message));
        replays.admit(request.messageId);
        Document reply = new Reply(config, keys, request).build();
        System.err.println(Instant.now() + " issued " + request.messageId + " for " + request.audience);
        return Xml.write(reply);
    }

    /** Makes as many bare signatures as the message says, to show what they cost in this JVM. */
    private byte[] signOnly(byte[] message) throws Exception {
        Signature signature = Signature.getInstance("SHA256withRSA");
        signature.initSign(keys.signing.getPrivateKey());
        for (int left = Integer.parseInt(new String(message, StandardCharsets.US_ASCII)); left > 0; left--) {
            signature.update(message);
            signature.sign();
        }
        return message;
    }

    private interface Operation {
        byte[] apply(byte[] message) throws Exception;
    }

    private static void answer(HttpExchange exchange, Operation operation) throws IOException {
        try (exchange) {
            byte[] reply;
            try {
                reply = operation.apply(exchange.getRequestBody().readAllBytes());
            } catch (Exception refusal) {
                refusal.printStackTrace();
                exchange.sendResponseHeaders(500, -1);
                return;
            }
            exchange.getResponseHeaders().set("Content-Type", exchange.getRequestHeaders().getFirst("Content-Type"));
            exchange.sendResponseHeaders(200, reply.length);
            exchange.getResponseBody().write(reply);
        }
    }

    private static SSLContext tls() throws Exception {
        KeyManagerFactory identity = KeyManagerFactory.getInstance("SunX509");
        identity.init(Keys.store("tls"), Keys.PASSWORD);
        SSLContext context = SSLContext.getInstance("TLS");
        context.init(identity.getKeyManagers(), null, null);
        return context;
    }
}
