"""Reads the sample that an s3:// URL stands for."""

from reservoird.cli.support import saved_sample
from reservoird.cli.support.bucket_path import BucketPath
from reservoird.cli.support.loaded_sample import LoadedSample
from reservoird.cli.support.snapshot_folder import LATEST, MANIFEST, RECORD_FILES, listed
from reservoird.common.errors import UsageError
from reservoird.common.logs import printable
from reservoird.common.suggest import nearest

_LINKS = ("latest", "latest-complete")


def read_url(url: str, latest: bool, stream: bool) -> LoadedSample:
    """The URL means what the same path would on a disk. In a bucket, `latest.json` stands in for both links."""
    path = BucketPath.parse(url)
    if path.is_dir():  # a listing comes first, since only its answer says why the store refuses
        return saved_sample.read_folder(path, latest, stream)
    if path.exists():
        return saved_sample.read_file(path, stream)
    if path.name in _LINKS and (path.parent / LATEST).exists():
        return saved_sample.read_folder(path.parent, path.name == "latest", stream)
    raise UsageError(printable(f"{path} does not exist{_hint(path)}"))


def _hint(path: BucketPath) -> str:
    if any(wildcard in path.key for wildcard in "*["):
        return "; a URL names one snapshot, and takes no wildcards"
    absent = path
    while not absent.parent.is_dir():
        absent = absent.parent
    known = absent.parent
    if known.name == "snapshots":  # ids differ by a few digits, so the nearest would be another snapshot
        return f"; `keep` may have removed it. For the newest snapshot, give {known.parent}"
    folders = list(known.iterdir())
    files = [name for name in (LATEST, MANIFEST, *RECORD_FILES[:2]) if (known / name).exists()]
    if close := nearest(absent.name, [*(each.name for each in folders), *files], cutoff=0.75):
        return f'; did you mean "{known / close}{path.key.removeprefix(absent.key)}"?'
    if files:
        return f"; try {known}"
    return f"; {known} holds {listed(folders)}" if folders else ""
