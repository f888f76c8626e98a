"""Writing SUMO's XML files."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from urllib.parse import quote
from xml.etree import ElementTree

from toll_opt.io.reading import file_errors
from toll_opt.oracles.sumo.process import netconvert

Element = tuple[str, Mapping[str, object]]  # a tag and its attributes
_OURS = "toll_opt."  # an attribute that begins so is written as a parameter, which SUMO passes on


def write_files(
    folder: Path,
    nodes: list[Element],
    edges: list[Element],
    flows: list[Element],
    end: float,
    *,
    turns: Mapping[str, Sequence[str]] | None = None,
) -> Path:
    """Build the network, and write it with its routes and the configuration, which is returned.

    `turns` are the edges that may follow each edge. By default netconvert guesses them.
    """
    built = _build(nodes, edges, [])
    if turns is not None and (corrections := _corrections(built, turns)):
        built = _build(nodes, edges, corrections)
    settings = {"net-file": "scenario.net.xml", "route-files": "scenario.rou.xml"}
    settings["end"] = f"{end:.0f}"
    path = folder / "scenario.sumocfg"
    with file_errors(folder):
        folder.mkdir(parents=True, exist_ok=True)
        # The opening comment has the date, and the same scenario should be the same bytes.
        (folder / settings["net-file"]).write_bytes(re.sub(rb"(?s)<!--.*?-->", b"", built, count=1))
        _xml(folder / settings["route-files"], "routes", flows)
        _xml(path, "configuration", [(key, {"value": value}) for key, value in settings.items()])
    return path


def _build(nodes: list[Element], edges: list[Element], connections: list[Element]) -> bytes:
    with TemporaryDirectory() as name:
        scratch = Path(name)
        _xml(scratch / "nodes.xml", "nodes", nodes)
        _xml(scratch / "edges.xml", "edges", edges)
        _xml(scratch / "turns.xml", "connections", connections)
        inputs = ["-n", "nodes.xml", "-e", "edges.xml", "-x", "turns.xml"]
        netconvert([*inputs, "--no-turnarounds"], scratch)
        return (scratch / "net.net.xml").read_bytes()


def _corrections(network: bytes, turns: Mapping[str, Sequence[str]]) -> list[Element]:
    """Connections that spell out the turns from each edge on which netconvert guessed wrong.

    It goes by angles alone, so it takes a sharp bend for a U-turn, and leaves it out.
    """
    guessed = defaultdict(set)
    for connection in ElementTree.fromstring(network).iter("connection"):
        guessed[connection.get("from")].add(connection.get("to"))
    corrections: list[Element] = []
    for edge, onward in turns.items():
        if not onward and guessed[edge]:
            corrections.append(("connection", {"from": edge}))  # it leads nowhere
        elif not guessed[edge].issuperset(onward):
            corrections += [("connection", {"from": edge, "to": other}) for other in onward]
    return corrections


def _xml(path: Path, tag: str, elements: Iterable[Element]) -> None:
    root = ElementTree.Element(tag)
    for name, attributes in elements:
        element = ElementTree.SubElement(root, name)
        for key, value in attributes.items():
            if key.startswith(_OURS):
                ElementTree.SubElement(element, "param", key=key, value=quote(str(value)))
            else:
                element.set(key, str(value))
    ElementTree.indent(root)
    ElementTree.ElementTree(root).write(path, "utf-8", xml_declaration=True)
