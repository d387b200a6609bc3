"""The bundled cases, one folder each."""

from pathlib import Path

from pypsa_storage_ext import hookimpl


@hookimpl
def storage_cases() -> list[Path]:
    """Offer every folder here that holds a case."""
    return [case.parent for case in Path(__file__).parent.glob("*/case.yaml")]
