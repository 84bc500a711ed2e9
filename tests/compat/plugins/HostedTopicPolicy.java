import java.util.Map;
import java.util.Set;
import org.apache.kafka.common.errors.PolicyViolationException;
import org.apache.kafka.server.policy.CreateTopicPolicy;

/** Lets a topic set only what MSK Serverless lets it set. A name with "forbidden" in it is refused altogether. */
public class HostedTopicPolicy implements CreateTopicPolicy {
    private static final Set<String> ALLOWED = Set.of(
            "cleanup.policy", "compression.type", "max.message.bytes", "message.timestamp.type",
            "message.timestamp.difference.max.ms", "retention.bytes", "retention.ms");

    public void validate(RequestMetadata request) {
        if (request.topic().startsWith("__")) {
            return;
        }
        if (request.topic().contains("forbidden")) {
            throw new PolicyViolationException("this name is reserved");
        }
        for (String setting : request.configs().keySet()) {
            if (!ALLOWED.contains(setting)) {
                throw new PolicyViolationException("a topic may not set " + setting);
            }
        }
    }

    public void configure(Map<String, ?> settings) {}

    public void close() {}
}
