import java.io.ByteArrayInputStream;
import java.io.ByteArrayOutputStream;
import java.security.GeneralSecurityException;
import javax.xml.XMLConstants;
import javax.xml.parsers.DocumentBuilder;
import javax.xml.parsers.DocumentBuilderFactory;
import javax.xml.parsers.ParserConfigurationException;
import javax.xml.transform.Transformer;
import javax.xml.transform.TransformerConfigurationException;
import javax.xml.transform.TransformerFactory;
import javax.xml.transform.dom.DOMSource;
import javax.xml.transform.stream.StreamResult;
import org.apache.ws.security.util.WSSecurityUtil;
import org.w3c.dom.Document;
import org.w3c.dom.Element;

/** Reads, builds and writes XML, with one parser and one writer for each thread. */
final class Xml {
    static final String WSA = "http://www.w3.org/2005/08/addressing";
    static final String WST = "http://docs.oasis-open.org/ws-sx/ws-trust/200512";

    private static final ThreadLocal<Xml> TOOLS = ThreadLocal.withInitial(Xml::new);

    private final DocumentBuilder parser;
    private final Transformer writer;

    private Xml() {
        try {
            DocumentBuilderFactory factory = DocumentBuilderFactory.newDefaultNSInstance();
            factory.setFeature("http://apache.org/xml/features/disallow-doctype-decl", true);
            // Every node is visited, so building them lazily would only cost more.
            factory.setFeature("http://apache.org/xml/features/dom/defer-node-expansion", false);
            parser = factory.newDocumentBuilder();
            writer = TransformerFactory.newDefaultInstance().newTransformer();
        } catch (ParserConfigurationException | TransformerConfigurationException cause) {
            throw new IllegalStateException(cause);
        }
    }

    static Document parse(byte[] xml) throws Exception {
        return TOOLS.get().parser.parse(new ByteArrayInputStream(xml));
    }

    static byte[] write(Document document) throws Exception {
        ByteArrayOutputStream xml = new ByteArrayOutputStream(16_384);
        TOOLS.get().writer.transform(new DOMSource(document), new StreamResult(xml));
        return xml.toByteArray();
    }

    static Element root(String namespace, String name) {
        Document document = TOOLS.get().parser.newDocument();
        return declared((Element) document.appendChild(document.createElementNS(namespace, name)));
    }

    /** Appends an element whose prefix is not declared yet. */
    static Element open(Element parent, String namespace, String name) {
        return declared((Element) parent.appendChild(parent.getOwnerDocument().createElementNS(namespace, name)));
    }

    /** Appends an element of its parent's namespace. */
    static Element add(Element parent, String name) {
        String qualified = parent.getPrefix() + ":" + name;
        return (Element) parent.appendChild(parent.getOwnerDocument().createElementNS(parent.getNamespaceURI(), qualified));
    }

    static Element child(Element parent, String namespace, String name) throws GeneralSecurityException {
        Element child = WSSecurityUtil.getDirectChildElement(parent, name, namespace);
        Request.require(child != null, name + " is missing");
        return child;
    }

    private static Element declared(Element element) {
        element.setAttributeNS(XMLConstants.XMLNS_ATTRIBUTE_NS_URI, "xmlns:" + element.getPrefix(), element.getNamespaceURI());
        return element;
    }
}
