import java.util.Map;
import org.apache.kafka.common.errors.PolicyViolationException;
import org.apache.kafka.server.policy.CreateTopicPolicy;

/** A managed cluster's rules for new topics. Its refusals do not name the config. */
public class Strict implements CreateTopicPolicy {
    public void validate(RequestMetadata request) {
        Map<String, String> configs = request.configs();
        if (request.topic().startsWith("__")) return;
        if (request.numPartitions() > 8) throw new PolicyViolationException("too many partitions");
        if (Long.parseLong(configs.getOrDefault("segment.bytes", "52428800")) < 52428800
                || Long.parseLong(configs.getOrDefault("max.message.bytes", "0")) > 2097164
                || configs.containsKey("min.cleanable.dirty.ratio")) {
            throw new PolicyViolationException("not allowed here");
        }
    }

    public void configure(Map<String, ?> configs) {}

    public void close() {}
}
