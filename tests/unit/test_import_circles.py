"""No module of the package imports itself through others, not even for type checking or inside a function."""

import ast
from graphlib import CycleError, TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

import reservoird


def import_graph(package):
    files = {
        ".".join(file.relative_to(package.parent).with_suffix("").parts).removesuffix(".__init__"): file
        for file in package.rglob("*.py")
    }
    graph = {module: set() for module in files}
    for module, file in files.items():
        parent = module if file.name == "__init__.py" else module.rpartition(".")[0]
        for node in ast.walk(ast.parse(file.read_bytes())):
            if isinstance(node, ast.Import):
                graph[module].update(alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                source = resolve_name("." * node.level + (node.module or ""), parent)
                names = (f"{source}.{alias.name}" for alias in node.names)
                graph[module].update(name if name in files else source for name in names)
    return graph


def find_circle(package):
    try:
        TopologicalSorter(import_graph(package)).prepare()
    except CycleError as error:
        return error.args[1]
    return []


def test_the_package_has_no_import_circle():
    assert find_circle(Path(reservoird.__file__).parent) == []


@pytest.mark.parametrize(
    "back",
    [
        "import pack.a",
        "if TYPE_CHECKING:\n    from pack.a import A",
        "def f():\n    from pack import a",
        "from . import a",
    ],
)
def test_a_circle_is_found_however_it_is_written(tmp_path, back):
    package = tmp_path / "pack"
    package.mkdir()
    (package / "a.py").write_text("from pack.b import B")
    (package / "b.py").write_text(back)
    assert set(find_circle(package)) == {"pack.a", "pack.b"}
