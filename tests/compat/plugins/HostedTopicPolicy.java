import java.util.Map;
import java.util.Set;
import org.apache.kafka.common.errors.InvalidConfigurationException;
import org.apache.kafka.common.errors.PolicyViolationException;
import org.apache.kafka.server.policy.CreateTopicPolicy;

/**
 * Lets a topic set only what MSK Serverless lets it set. Services differ in the error, so the topic's name chooses it.
 * A name with "forbidden" in it is refused altogether.
 */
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
                String reason = "a topic may not set " + setting;
                throw request.topic().contains("invalid-config")
                        ? new InvalidConfigurationException(reason)
                        : new PolicyViolationException(reason);
            }
        }
    }

    public void configure(Map<String, ?> settings) {}

    public void close() {}
}
