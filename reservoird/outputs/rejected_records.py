"""Which records of a refused batch are at fault."""

from collections.abc import Callable, Iterable, Sequence

from reservoird.kafka.produce.records import TOO_LARGE, LazyRecords, OutgoingRecord, RecordsRejected


def find_rejected_records(
    send_singly: Callable[[Sequence[OutgoingRecord]], None],
    records: Sequence[OutgoingRecord],
    suspects: Iterable[int],
    unwritten: Iterable[int],
) -> dict[int, str]:
    """Returns why each refused record is refused, by its index in `records`.

    `send_singly` sends records one at a time, and raises RecordsRejected for the first that is refused. One refusal
    often settles many of the `unwritten` records: if one is too large for its topic, so is every larger one.
    """
    rejected: dict[int, str] = {}
    traits = {n: (record.topic, record.size, record.key is None) for n in unwritten for record in [records[n]]}
    untried = sorted(suspects, key=lambda n: traits[n][1])
    while untried:
        try:
            send_singly(LazyRecords(untried, records.__getitem__))
        except RecordsRejected as refusal:
            place, reason = next(iter(refusal.suspects.items()))
            for accepted in untried[:place]:
                del traits[accepted]
            topic, size, is_keyless = traits[untried[place]]
            rejected[untried[place]] = reason
            if reason == TOO_LARGE:
                rejected |= {n: reason for n, other in traits.items() if other[0] == topic and other[1] >= size}
            elif reason == "invalid_record" and is_keyless:  # a compacted topic
                rejected |= {n: reason for n, other in traits.items() if other[0] == topic and other[2]}
            untried = [n for n in untried[place:] if n not in rejected]
        else:
            break
    return rejected
