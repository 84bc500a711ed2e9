"""Compiles a Protobuf schema from the registry to descriptors, without generating classes."""

import base64
import importlib
import re
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Any

from google.protobuf import descriptor_pool
from google.protobuf.descriptor_pb2 import FileDescriptorProto, FileDescriptorSet
from google.protobuf.message import DecodeError

from reservoird.formats.base import Schema
from reservoird.formats.protobuf.java_text import Declared, outline

_IMPORT = re.compile(r"""\bimport\s*(?:public|weak)?\s*["']([^"']+)["']""")
_GOOGLES = re.compile(r"google/(?:protobuf|type)/[a-z_]+\.proto")
_CONFLUENTS = re.compile(r"confluent/(?:meta|types?/[a-z_]+)\.proto")
_OWN_NAME = "reservoird-schema.proto"


def compile_schema(schema: Schema) -> Any:
    """Returns the file's descriptor. Each schema gets its own pool, since versions of a schema share names."""
    files: dict[str, FileDescriptorProto] = {}
    _add(files, _OWN_NAME, schema)
    pool = descriptor_pool.DescriptorPool()
    for file in files.values():
        pool.AddSerializedFile(file.SerializeToString())
    return pool.FindFileByName(_OWN_NAME)


def indexed_messages(schema: Schema) -> dict[tuple[int, ...], list[Any]]:
    """Maps the message indexes that a record may carry to the messages that they may mean, the likeliest first.

    Clients number nested messages differently. Java counts those that the registered text declares, so a map's entry
    type counts only if it is spelled out. Other clients count as protoc does, which makes an entry type for every map.
    Java with normalized schemas counts no entry types.
    """
    file = compile_schema(schema)
    while not file.message_types_by_name and len(file.public_dependencies) == 1:  # it only passes another file on
        file = file.public_dependencies[0]
        schema = next((each.schema for each in schema.references if each.name == file.name), Schema("PROTOBUF", ""))
    found: dict[tuple[int, ...], list[Any]] = {}

    def count(above: tuple[int, ...], types: Any, declared: Declared | None, with_entries: bool) -> None:
        names = [name for name in (declared.messages if declared else types) if name in types]
        for index, name in enumerate(name for name in names if with_entries or not types[name].GetOptions().map_entry):
            if not types[name].GetOptions().map_entry:
                if types[name] not in found.setdefault((*above, index), []):
                    found[*above, index].append(types[name])
                nested = {each.name: each for each in types[name].nested_types}
                count((*above, index), nested, declared and declared.messages[name], with_entries)

    top = {name: file.message_types_by_name[name] for name in file.message_types_by_name}
    if not _already_compiled(schema.text):
        count((), top, outline(schema.text)[1], with_entries=True)
    count((), top, None, with_entries=True)
    count((), top, None, with_entries=False)
    return found


def _add(files: dict[str, FileDescriptorProto], name: str, schema: Schema) -> None:
    """Adds a schema's file to `files`, after the files that it imports."""
    for reference in schema.references:
        if not _add_built_in(files, reference.name):
            _add(files, reference.name, reference.schema)
    file = _already_compiled(schema.compiled or schema.text)
    for imported in file.dependency if file else _IMPORT.findall(schema.text):
        _add_built_in(files, imported)
    files[name] = file or _run_protoc(schema.text, files)
    files[name].name = name


def _add_built_in(files: dict[str, FileDescriptorProto], name: str) -> bool:
    """Adds one of Google's or Confluent's files, which registries do not list. Returns whether `files` has it."""
    if name not in files:
        with suppress(ImportError, KeyError):
            if _GOOGLES.fullmatch(name):
                importlib.import_module(name.removesuffix(".proto").replace("/", ".") + "_pb2")
            elif _CONFLUENTS.fullmatch(name):
                module = name.removesuffix(".proto").replace("/", ".")
                importlib.import_module(f"confluent_kafka.schema_registry.{module}_pb2")
            known = descriptor_pool.Default().FindFileByName(name)
            for imported in known.dependencies:
                _add_built_in(files, imported.name)
            files[name] = FileDescriptorProto.FromString(known.serialized_pb)
    return name in files


def _already_compiled(text: str) -> FileDescriptorProto | None:
    try:
        return FileDescriptorProto.FromString(base64.b64decode(text, validate=True))
    except (ValueError, DecodeError):
        return None


def _run_protoc(text: str, imports: dict[str, FileDescriptorProto]) -> FileDescriptorProto:
    """Imports are given as descriptors, so no name from the registry becomes a path."""
    text, declared = outline(text)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, _OWN_NAME).write_text(text, "utf-8")
        Path(folder, "in").write_bytes(FileDescriptorSet(file=imports.values()).SerializeToString())
        arguments = ["-I.", "--descriptor_set_in=in", "--descriptor_set_out=out", _OWN_NAME]
        result = subprocess.run(
            [sys.executable, "-m", "grpc_tools.protoc", *arguments], cwd=folder, capture_output=True
        )
        if result.returncode > 0 and _OWN_NAME.encode() in result.stderr:
            raise ValueError(result.stderr.decode(errors="replace").strip()[-500:])
        if result.returncode:  # no fault of the schema's, so it is worth another try
            raise OSError(f"protoc exited with {result.returncode}: {result.stderr.decode(errors='replace')[-200:]}")
        file = FileDescriptorSet.FromString(Path(folder, "out").read_bytes()).file[0]
    _mark_map_entries(file.message_type, declared)
    return file


def _mark_map_entries(messages: Any, declared: Declared) -> None:
    for message in messages:
        if not (own := declared.messages.get(message.name)):
            continue
        if own.is_map_entry:
            message.options.map_entry = True
            message.ClearField("oneof_decl")  # which `optional` before the key or value makes
            for field in message.field:
                field.ClearField("oneof_index")
                field.ClearField("proto3_optional")
        _mark_map_entries(message.nested_type, own)
