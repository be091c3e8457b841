import java.security.GeneralSecurityException;
import java.time.Duration;
import java.time.Instant;
import java.util.Iterator;
import java.util.LinkedHashMap;
import java.util.Map;

/** Remembers MessageIDs, in memory, for longer than a Timestamp holds. */
final class Replays {
    private static final Duration KEPT = Duration.ofMinutes(10);

    private final Map<String, Instant> seen = new LinkedHashMap<>();

    synchronized void admit(String messageId) throws GeneralSecurityException {
        Instant now = Instant.now();
        Iterator<Instant> oldest = seen.values().iterator();
        while (oldest.hasNext() && oldest.next().isBefore(now)) {
            oldest.remove();
        }
        Request.require(seen.putIfAbsent(messageId, now.plus(KEPT)) == null, "the message is a replay");
    }
}
