"""Which records of a refused batch are at fault."""

from reservoird.kafka.transactions import TOO_LARGE, OutgoingRecord, RecordsRejected, TransactionalProducer


def find_rejected_records(
    writer: TransactionalProducer, records: dict[int, OutgoingRecord], suspects: list[int]
) -> dict[int, str]:
    """Tries records one at a time in transactions that are aborted. One refusal often speaks for many records."""
    culprits: dict[int, str] = {}
    suspects = sorted(suspects, key=lambda number: records[number].size)
    while suspects:
        try:
            writer.write((records[number] for number in suspects), None, singly=True, rehearse=True)
        except RecordsRejected as refusal:
            place, reason = next(iter(refusal.suspects.items()))
            culprit = records[suspects[place]]
            culprits[suspects[place]] = reason
            if reason == TOO_LARGE:
                culprits |= {n: reason for n, record in records.items() if record.size >= culprit.size}
            elif reason == "invalid_record" and culprit.key is None:  # a compacted topic
                culprits |= {n: reason for n, record in records.items() if record.key is None}
            suspects = [number for number in suspects[place:] if number not in culprits]
        else:
            break
    return culprits
