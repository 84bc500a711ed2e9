"""Redacts an Avro value so that it still fits its schema."""

from collections.abc import Iterator
from typing import Any

from reservoird.formats.base import Hash
from reservoird.formats.json.redaction import redact_inside
from reservoird.records.redaction_rules import MASK
from reservoird.records.redaction_scope import Scope

LOGICAL = "reservoird.logical"  # the logical type, under a name that fastavro ignores
_LOGICAL_BLANKS = {("string", "uuid"): "00000000-0000-0000-0000-000000000000", ("bytes", "decimal"): b"\0"}
_KINDS = {type(None): "null", bool: "boolean", list: "array"}
_BLANKS = {"null": None, "boolean": False, "string": "", "bytes": b"", "int": 0, "long": 0, "float": 0.0, "double": 0.0}
_RECORDS = ("record", "error")


class AvroRedactor:
    """Walks a decoded value together with its schema. AvroReader uses it, also to check the schema's structure.

    A union's value arrives as (branch name, value), except for null, a boolean or an array.
    """

    def __init__(self, named: dict[str, Any]) -> None:
        """`named` holds the schema's named types, by their full names."""
        self._named = named

    def _resolve(self, shape: Any) -> dict[str, Any]:
        if isinstance(shape, list):
            return {"type": "union", "branches": shape}
        resolved: dict[str, Any] = self._named.get(shape, {"type": shape}) if isinstance(shape, str) else shape
        return resolved

    def _branches(self, node: dict[str, Any]) -> dict[str, dict[str, Any]]:
        return {branch.get("name", branch["type"]): branch for branch in map(self._resolve, node["branches"])}

    def _children(self, node: dict[str, Any]) -> Iterator[dict[str, Any]]:
        shapes = [field["type"] for field in node.get("fields", ())] + node.get("branches", [])
        return map(self._resolve, shapes + [node[name] for name in ("items", "values") if name in node])

    def _reachable(self, node: dict[str, Any]) -> Iterator[dict[str, Any]]:
        """Every type below the node, and each named one once."""
        waiting, met = list(self._children(node)), set[str]()
        while waiting:
            if (node := waiting.pop()).get("name") not in met:
                met.update([node["name"]] if "name" in node else ())
                waiting += self._children(node)
                yield node

    def is_recursive(self) -> bool:
        return any(node.get("name") == name for name, top in self._named.items() for node in self._reachable(top))

    def has_endless_array(self) -> bool:
        """Whether some array's items take no bytes, so that a few bytes could claim billions of them."""
        arrays = (node for top in self._named.values() for node in self._reachable(top) if node["type"] == "array")
        return any(self._takes_no_bytes(self._resolve(array["items"])) for array in arrays)

    def _takes_no_bytes(self, node: dict[str, Any]) -> bool:
        if node["type"] in _RECORDS:
            return all(map(self._takes_no_bytes, self._children(node)))
        return node["type"] == "null" or node.get("size") == 0

    def redact(self, value: Any, shape: Any, scope: Scope, hashed: Hash) -> Any:
        if scope.is_clear or value is None:
            return value
        node = self._resolve(shape)
        if node["type"] == "union":
            name, value = value if isinstance(value, tuple) else (_KINDS[type(value)], value)
            branch = self._branches(node)[name]
            if (inside := self._inside(value, branch, scope, hashed)) is not None:
                return name, inside
            if not (action := self._action(branch, scope)):
                return name, self.redact(value, branch, scope, hashed)
            return self._replace(value, node, action, scope, hashed)
        if (inside := self._inside(value, node, scope, hashed)) is not None:
            return inside
        if action := self._action(node, scope):
            return self._replace(value, node, action, scope, hashed)
        if node["type"] in _RECORDS:
            fields = ((field["name"], field["type"]) for field in node["fields"])
            return {name: self.redact(value[name], shape, scope.enter(name), hashed) for name, shape in fields}
        if node["type"] in ("array", "map"):
            items, shape = (enumerate(value), node["items"]) if "items" in node else (value.items(), node["values"])
            scoped = ((step, item, scope.enter(step)) for step, item in items)
            kept = {at: self.redact(item, shape, its, hashed) for at, item, its in scoped if its.action != "drop"}
            return list(kept.values()) if "items" in node else kept
        return value

    def _inside(self, value: Any, node: dict[str, Any], scope: Scope, hashed: Hash) -> str | bytes | None:
        """Redacts the JSON inside a string or bytes. Returns None if the value holds none."""
        is_text = node["type"] in ("string", "bytes") and node.get(LOGICAL) not in ("decimal", "uuid")
        return redact_inside(value, scope, hashed) if is_text else None

    def _action(self, node: dict[str, Any], scope: Scope) -> str | None:
        if node["type"] == "map":
            return scope.object_action
        return scope.action if node["type"] in (*_RECORDS, "array") else scope.scalar_action

    def _replace(self, value: Any, node: dict[str, Any], action: str, scope: Scope, hashed: Hash) -> Any:
        if action in ("mask", "hash"):
            text = MASK if action == "mask" else hashed(value)
            options = self._branches(node) if node["type"] == "union" else {node["type"]: node}
            fitting = (None, "uuid") if action == "hash" else (None,)
            for kind in ("string", "bytes"):
                if kind in options and options[kind].get(LOGICAL) in fitting:
                    held = text if kind == "string" else text.encode()
                    return (kind, held) if node["type"] == "union" else held
            if action == "hash":
                raise scope.no_room()
        return self._blank(node)

    def _blank(self, node: dict[str, Any]) -> Any:
        """Avro has no absent fields: null where the schema allows it, and otherwise the type's zero."""
        kind = node["type"]
        if kind == "union":
            name, branch = next(iter((branches := self._branches(node)).items()))
            return None if "null" in branches else (name, self._blank(branch))
        if kind in _RECORDS:
            return {field["name"]: self._blank(self._resolve(field["type"])) for field in node["fields"]}
        if kind == "enum":
            return node.get("default", node["symbols"][0])
        if kind == "fixed":
            return bytes(node["size"])
        return _LOGICAL_BLANKS.get((kind, node.get(LOGICAL, ""))) or {**_BLANKS, "array": [], "map": {}}[kind]
