"""One word has one meaning: no two modules define a class or type alias of the same name."""

import ast
from collections import Counter
from pathlib import Path

import jaxinv


def shared_type_names(source):
    for node in ast.parse(source).body:
        targets = [target.id for target in getattr(node, "targets", ()) if hasattr(target, "id")]
        names = [node.name] if isinstance(node, ast.ClassDef) else targets
        yield from (name for name in names if name[0].isupper() and name != name.upper())


def test_classes_and_aliases_are_found_but_not_constants_or_private_names():
    source = "class Noise: ...\nclass _Carry: ...\nPath = int\nMOST = 1\nlow, high = 1, 2"
    assert list(shared_type_names(source)) == ["Noise", "Path"]


def test_no_name_of_a_type_is_defined_twice():
    files = Path(jaxinv.__file__).parent.rglob("*.py")
    counts = Counter(name for file in files for name in shared_type_names(file.read_text("utf-8")))
    assert counts["Problem"] == 1
    assert [name for name, count in counts.items() if count > 1] == []
