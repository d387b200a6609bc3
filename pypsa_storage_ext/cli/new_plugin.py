"""The command ``new-plugin``."""

from __future__ import annotations

import re
import shlex
import shutil
import tempfile
from pathlib import Path
from string import Template
from typing import Annotated

import typer

from pypsa_storage_ext.errors import InputError

_TEMPLATES = Path(__file__).parent / "templates"
_NAME = re.compile(r"[a-z][a-z0-9]*([-_][a-z0-9]+)*")
_LONGEST = 40
# With the prefix, these would be the host's own packages.
_RESERVED = ("ext", "plugins", "networks")


def new_plugin(
    folder: Annotated[
        Path, typer.Argument(metavar="NAME", help="The concept's name, and the folder to make.")
    ],
) -> None:
    """Write an installable plugin with a working concept, a case and tests."""
    names = _names(folder.name)
    if folder.is_symlink() or (folder.exists() and (folder.is_file() or any(folder.iterdir()))):
        raise InputError(f"{folder} exists already, and was left as it is")
    if not folder.parent.is_dir():
        raise InputError(f"there is no folder {folder.parent} to put {folder.name} in")
    renamed = {"package": names["package"], "case": names["case"]}
    work = Path(tempfile.mkdtemp(prefix=".saving-", dir=folder.parent))
    try:
        for template in _TEMPLATES.rglob("*.tmpl"):
            parts = template.relative_to(_TEMPLATES).with_suffix("").parts
            path = work.joinpath("new", *(renamed.get(part, part) for part in parts))
            path.parent.mkdir(parents=True, exist_ok=True)
            content = Template(template.read_text(encoding="utf-8")).substitute(names)
            path.write_text(content, encoding="utf-8")
        if folder.exists():
            folder.rmdir()
        (work / "new").rename(folder)
    finally:
        shutil.rmtree(work)
    place = shlex.quote(str(folder) if folder.is_absolute() else f"./{folder}")
    print(
        f"Wrote {folder}; the physics is in {folder / names['package'] / 'plant.py'}. Next:\n"
        f"  pip install pytest -e {place}\n"
        f"  pytest {place}\n"
        f"  pypsa-storage run {names['case']}"
    )


def _names(name: str) -> dict[str, str]:
    from pypsa_storage_ext.api import registry

    if not _NAME.fullmatch(name.lower()) or len(name) > _LONGEST:
        raise InputError(
            f"{name!r} cannot name a plugin: use up to {_LONGEST} letters, digits, - and _, "
            "and start with a letter, as in liquid-air"
        )
    concept = name.lower().replace("-", "_").removeprefix("pypsa_storage_")
    if concept in (*_RESERVED, *registry.concepts()) or concept[0].isdigit():
        raise InputError(f"the name {concept!r} is taken or not allowed; choose another")
    dashed = concept.replace("_", "-")
    return {
        "concept": concept,
        "distribution": f"pypsa-storage-{dashed}",
        "package": f"pypsa_storage_{concept}",
        "plant": f"{concept.title().replace('_', '')}Plant",
        "case": f"{dashed}-demo",
    }
