"""Fails if more than three Rust files import each other in a circle, if a layer uses a later one,
or if a file outside `profile/` compares profiles.

A path counts for the file that defines the item, also where it leads through a `pub use`.
"""

import re
import sys
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

LARGEST_CIRCLE = 3
# Within each folder, a module may use only those of its own row and of the rows before it.
LAYERS = {
    "sts-core/src": [
        "xml store",
        "crypto pki",
        "dsig xenc",
        "saml soap metadata",
        "wss settings",
        "profile",
        "domain",
        "sealed_state",
        "token",
        "trust attributes",
        "audit verify",
        "web",
        "service client precheck",
    ],
    "sts-host/src": [
        "files semaphore tls tls_screen model",
        "config keys outbound",
        "store mapping revocation",
        "identities",
        "setup",
    ],
    "sts-server/src": ["output", "observe", "http", "commands cli"],
    "sts-core/src/web": [
        "http",
        "session",
        "pages",
        "saml ws_federation",
        "sign_out",
        "sign_in",
        "routes",
    ],
}
ROOTS = ("lib", "main", "mod")
NOT_CODE = re.compile(r"""//[^\n]*|r(#*)".*?"\1|"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])'""", re.DOTALL)
PROFILE = re.compile(
    r"\bProfile::\w+|[=!]= (?:\w+::)*ISSUER\b|[=!]= Endpoint::Safe|\bcard_issuer\."
)
USE = re.compile(r"\buse\s+([^;<]+);")


@dataclass
class Module:
    file: Path
    parent: "Module | None"
    body: str = ""
    children: dict[str, "Module"] = field(default_factory=dict)
    imports: dict[str, list[str]] = field(default_factory=dict)


def paths_of(tree: str) -> Iterator[list[str]]:
    """Flattens `a::{b, c::{d, e}}`. A path that ends in `as x` keeps those words."""
    prefixes: list[list[str]] = [[]]
    path: list[str] = []
    for word in [*re.findall(r"\w+|[{},]", tree), ","]:
        if word == "{":
            prefixes.append(prefixes[-1] + path)
        elif word not in ",}":
            path.append(word)
            continue
        elif path:
            yield prefixes[-1] + ([] if path == ["self"] else path)
        if word == "}":
            prefixes.pop()
        path = []


def code_of(file: Path) -> str:
    return NOT_CODE.sub("", file.read_text()).partition("#[cfg(test)]\nmod tests {")[0]


def read(file: Path, parent: Module | None) -> Module:
    code = code_of(file)
    module = Module(file, parent, USE.sub("", code))
    for path in (path for tree in USE.findall(code) for path in paths_of(tree)):
        module.imports[path[-1]] = path[:-2] if "as" in path else path
    folder = file.parent if file.stem in ROOTS else file.with_suffix("")
    for condition, name in re.findall(r"(#\[cfg\(\w+\)\]\s*)?(?:pub\S* )?mod (\w+);", code):
        if not condition:
            single = folder / f"{name}.rs"
            module.children[name] = read(
                single if single.exists() else folder / name / "mod.rs", module
            )
    return module


def defining_file(module: Module, path: list[str]) -> Path | None:
    """None for a module itself, and for another crate's item."""
    for position, name in enumerate(path):
        imported = module.imports.get(name)
        if name == "crate":
            while module.parent:
                module = module.parent
        elif name == "super" and module.parent:
            module = module.parent
        elif name in module.children and (position + 1 < len(path) or not imported):
            module = module.children[name]
        elif imported and (imported[0] != name or name in module.children):
            return defining_file(module, imported + path[position + 1 :])
        elif name != "self":
            return module.file if position and not imported else None
    return None


def uses(module: Module) -> dict[Path, set[Path]]:
    """The files that this module uses, and the same for each module within it."""
    paths = re.findall(r"(?<![\w:])(?<![^.]\.)\w+(?:::\w+)*\b(?!: )", module.body)
    used = {file for path in paths if (file := defining_file(module, path.split("::")))}
    graph = {module.file: used - {module.file}}
    for child in module.children.values():
        graph |= uses(child)
    return graph


def circles(graph: dict[Path, set[Path]]) -> set[frozenset[Path]]:
    def reach(start: Path) -> set[Path]:
        seen, pending = {start}, [start]
        while pending:
            new = graph[pending.pop()] - seen
            seen |= new
            pending += new
        return seen

    reached = {file: reach(file) for file in graph}
    return {frozenset(other for other in reached[file] if file in reached[other]) for file in graph}


def row(folder: str, file: Path) -> int | None:
    if not file.is_relative_to(folder) or (file.parent == Path(folder) and file.stem in ROOTS):
        return None
    name = file.relative_to(folder).parts[0].removesuffix(".rs")
    for index, names in enumerate(LAYERS[folder]):
        if name in names.split():
            return index
    sys.exit(f"{folder}/{name} has no layer: add it to LAYERS in {__file__}")


def problems() -> Iterator[str]:
    graph: dict[Path, set[Path]] = {}
    for root in [*Path().glob("*/src/lib.rs"), *Path().glob("*/src/main.rs")]:
        graph |= uses(read(root, None))
    for circle in circles(graph):
        if len(circle) > LARGEST_CIRCLE:
            yield f"{len(circle)} files import each other: {' '.join(sorted(map(str, circle)))}"
    for file in graph:
        is_outside = file.is_relative_to("sts-core") and "profile" not in file.parts
        if is_outside and (found := PROFILE.search(code_of(file))):
            yield f"{file} names a profile with {found[0]}: ask its Rules instead"
    for folder in LAYERS:
        for file, used in graph.items():
            for other in used:
                ours, theirs = row(folder, file), row(folder, other)
                if ours is not None and theirs is not None and ours < theirs:
                    yield f"{file} uses {other}, which is of a later layer"


if __name__ == "__main__":
    sys.exit("\n".join(sorted(problems())) or None)
