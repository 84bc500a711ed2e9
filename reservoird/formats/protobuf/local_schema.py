"""Finds a message's descriptor in a local .proto file or descriptor set."""

import importlib
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from google.protobuf import descriptor_pool
from google.protobuf.descriptor_pb2 import FileDescriptorProto, FileDescriptorSet
from google.protobuf.message import DecodeError

from reservoird.common.suggest import nearest

_GOOGLES = re.compile(r"google(?:/[a-z_]+)+\.proto")
_MOST_LISTED = 10


class NoSuchMessage(ValueError):
    """The file is valid, but the setting `message` is wrong or missing."""


def find_message(path: Path, content: bytes, name: str | None) -> Any:
    """Returns the message's descriptor. Raises ValueError, with a text that is worded to follow the file's name."""
    is_source = path.suffix == ".proto"
    files = _compile(path) if is_source else _parse_set(content)
    pool, by_name, added = descriptor_pool.DescriptorPool(), {file.name: file for file in files}, set[str]()
    for file in files:
        _add(pool, file.name, by_name, added)
    if name is not None:
        with suppress(KeyError):
            return pool.FindMessageTypeByName(name.removeprefix("."))
    own = [file for file in files if not _GOOGLES.fullmatch(file.name)]
    tops = [top for file in (files[-1:] if is_source else own) for top in _top_messages(pool, file)]
    if name is None and len(tops) == 1:
        return tops[0]
    names = [each for file in reversed(own) for top in _top_messages(pool, file) for each in _names(top)]
    listed = ", ".join(names[:_MOST_LISTED]) + (", ..." if len(names) > _MOST_LISTED else "")
    if not names:
        raise ValueError("defines no message")
    if name is None:
        raise NoSuchMessage(f"has several messages, so name one: {listed}")
    close = next((each for each in names if each.endswith(f".{name}")), None) or nearest(name, names, cutoff=0.8)
    raise NoSuchMessage(f'has no message "{name}"; ' + (f'did you mean "{close}"?' if close else f"it has {listed}"))


def _top_messages(pool: Any, file: FileDescriptorProto) -> list[Any]:
    return list(pool.FindFileByName(file.name).message_types_by_name.values())


def _names(message: Any) -> Iterator[str]:
    if not message.GetOptions().map_entry:
        yield message.full_name
        for nested in message.nested_types:
            yield from _names(nested)


def _parse_set(content: bytes) -> list[FileDescriptorProto]:
    with suppress(DecodeError):
        files = list(FileDescriptorSet.FromString(content).file)
        if files and all(file.name for file in files):
            return files
    raise ValueError("is not a descriptor set, and its name does not end in .proto")


def _add(pool: Any, name: str, files: dict[str, FileDescriptorProto], added: set[str]) -> None:
    """Adds a file to the pool, after the files that it imports."""
    if name not in added:
        added.add(name)
        file = files.get(name) or _googles_file(name)
        for imported in file.dependency:
            _add(pool, imported, files, added)
        try:
            pool.AddSerializedFile(file.SerializeToString())
        except TypeError as error:
            raise ValueError(f"cannot be used: {error}") from None


def _googles_file(name: str) -> FileDescriptorProto:
    if _GOOGLES.fullmatch(name):
        with suppress(ImportError):
            module = importlib.import_module(name.removesuffix(".proto").replace("/", ".") + "_pb2")
            return FileDescriptorProto.FromString(module.DESCRIPTOR.serialized_pb)
    raise ValueError(f"lacks {name}, which it imports; make the set with protoc --include_imports")


def _compile(path: Path) -> list[FileDescriptorProto]:
    """Runs protoc, and returns the imported files followed by this one.

    An import is looked for in the file's folder, then in each folder above, then among Google's files.
    """
    path = path.absolute()
    roots = [f"-I{'../' * up or '.'}" for up in range(len(path.parents))]
    for package in ("type", "api", "rpc"):  # grpc_tools adds google/protobuf itself
        spec = find_spec(f"google.{package}")
        roots += [f"-Igoogle/{package}={folder}" for folder in (spec and spec.submodule_search_locations) or ()]
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder, "out")
        arguments = [*roots, "--include_imports", f"--descriptor_set_out={out}", f"./{path.name}"]
        # With -P, no Python file beside the schema is imported.
        command = [sys.executable, "-P", "-m", "grpc_tools.protoc", *arguments]
        result = subprocess.run(command, cwd=path.parent, capture_output=True)
        if result.returncode:
            said = [line for line in result.stderr.decode(errors="replace").splitlines() if "warning:" not in line]
            raise ValueError(f"cannot be compiled: {' '.join(said[:3]) or f'protoc exited with {result.returncode}'}")
        return list(FileDescriptorSet.FromString(out.read_bytes()).file)
