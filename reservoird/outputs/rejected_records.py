"""Which records of a refused batch are at fault."""

from reservoird.kafka.transactions import TOO_LARGE, OutgoingRecord, RecordsRejected, TransactionalProducer


def find_rejected_records(
    writer: TransactionalProducer, records: dict[int, OutgoingRecord], suspects: list[int]
) -> dict[int, str]:
    """Returns why each refused record is refused, by its number in `records`.

    It sends the suspects one at a time, in transactions that are aborted. One refusal often settles many: if a record
    is too large, so is every larger one.
    """
    rejected: dict[int, str] = {}
    suspects = sorted(suspects, key=lambda number: records[number].size)
    while suspects:
        try:
            writer.write((records[number] for number in suspects), None, singly=True, rehearse=True)
        except RecordsRejected as refusal:
            place, reason = next(iter(refusal.suspects.items()))
            refused = records[suspects[place]]
            rejected[suspects[place]] = reason
            if reason == TOO_LARGE:
                rejected |= {n: reason for n, record in records.items() if record.size >= refused.size}
            elif reason == "invalid_record" and refused.key is None:  # a compacted topic
                rejected |= {n: reason for n, record in records.items() if record.key is None}
            suspects = [number for number in suspects[place:] if number not in rejected]
        else:
            break
    return rejected
