"""The optional dependencies that a setting needs."""

from importlib.util import find_spec

_MODULES = {
    "registry": ("authlib", "fastavro", "grpc_tools", "jsonschema"),
    "parquet": ("pyarrow",),
    "s3": ("obstore",),
    "msk": ("aws_msk_iam_sasl_signer",),
}


def why_missing(extra: str) -> str | None:
    """Returns a message that says how to install the extra, or None if it is installed."""
    if all(map(find_spec, _MODULES[extra])):
        return None
    return f"needs the extra \"{extra}\"; in reservoird's folder, run: pip install '.[{extra}]'"
