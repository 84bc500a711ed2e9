import java.io.IOException;
import java.io.InputStream;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Map;
import java.util.Optional;
import org.apache.kafka.server.log.remote.storage.LocalTieredStorage;
import org.apache.kafka.server.log.remote.storage.LogSegmentData;
import org.apache.kafka.server.log.remote.storage.RemoteLogSegmentMetadata;
import org.apache.kafka.server.log.remote.storage.RemoteStorageException;
import org.apache.kafka.server.log.remote.storage.RemoteStorageManager;

/** A remote tier in a folder, which waits before each read as an object store does. */
public class SlowTieredStorage implements RemoteStorageManager {
    private final LocalTieredStorage folder = new LocalTieredStorage();
    private Path latencyFile; // holds milliseconds, and a test may change it

    public void configure(Map<String, ?> settings) {
        latencyFile = Path.of(settings.get("latency.file").toString());
        folder.configure(settings);
    }

    private void waitForFirstByte() throws RemoteStorageException {
        try {
            Thread.sleep(Long.parseLong(Files.readString(latencyFile)));
        } catch (IOException error) {
            throw new RemoteStorageException(error);
        } catch (InterruptedException interrupted) {
            // The tests look for this line in the broker's log.
            System.err.println("SlowTieredStorage: a read was interrupted");
            Thread.currentThread().interrupt();
            throw new RemoteStorageException(interrupted);
        }
    }

    public InputStream fetchLogSegment(RemoteLogSegmentMetadata segment, int start) throws RemoteStorageException {
        waitForFirstByte();
        return folder.fetchLogSegment(segment, start);
    }

    public InputStream fetchLogSegment(RemoteLogSegmentMetadata segment, int start, int end)
            throws RemoteStorageException {
        waitForFirstByte();
        return folder.fetchLogSegment(segment, start, end);
    }

    public InputStream fetchIndex(RemoteLogSegmentMetadata segment, IndexType type) throws RemoteStorageException {
        waitForFirstByte();
        return folder.fetchIndex(segment, type);
    }

    public Optional<RemoteLogSegmentMetadata.CustomMetadata> copyLogSegmentData(
            RemoteLogSegmentMetadata segment, LogSegmentData data) throws RemoteStorageException {
        return folder.copyLogSegmentData(segment, data);
    }

    public void deleteLogSegmentData(RemoteLogSegmentMetadata segment) throws RemoteStorageException {
        folder.deleteLogSegmentData(segment);
    }

    public void close() {
        folder.close();
    }
}
