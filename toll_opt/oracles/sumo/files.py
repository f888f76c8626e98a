"""Writing SUMO's XML files."""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from tempfile import TemporaryDirectory
from xml.etree import ElementTree

from toll_opt.io.reading import file_errors
from toll_opt.oracles.sumo.process import netconvert

Element = tuple[str, Mapping[str, object]]  # a tag and its attributes


def write_files(
    folder: Path, nodes: list[Element], edges: list[Element], flows: list[Element], end: float
) -> Path:
    """Build the network, and write it with its routes and the configuration, which is returned."""
    with TemporaryDirectory() as name:
        scratch = Path(name)
        _xml(scratch / "nodes.xml", "nodes", nodes)
        _xml(scratch / "edges.xml", "edges", edges)
        netconvert(["-n", "nodes.xml", "-e", "edges.xml", "--no-turnarounds"], scratch)
        built = (scratch / "net.net.xml").read_bytes()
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


def _xml(path: Path, tag: str, elements: Iterable[Element]) -> None:
    root = ElementTree.Element(tag)
    for name, attributes in elements:
        ElementTree.SubElement(root, name, {key: str(value) for key, value in attributes.items()})
    ElementTree.indent(root)
    ElementTree.ElementTree(root).write(path, "utf-8", xml_declaration=True)
