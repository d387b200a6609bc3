"""A plant's further ports, and the buses that they lead to."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from pypsa_storage_ext.api.parameters import declared_emission, declared_ports
from pypsa_storage_ext.api.physics import Array
from pypsa_storage_ext.api.plant import Plant
from pypsa_storage_ext.api.scheme import Scheme
from pypsa_storage_ext.errors import InputError
from pypsa_storage_ext.physics.design import DIRECTIONS, Design, role_at

_ROLE = "port "


def port_role(port: str) -> str:
    """Return the role of the Link that carries a port's flow."""
    return _ROLE + port


def port_of(role: str) -> str | None:
    """Return the port whose Link has this role, if it is one's."""
    return role.removeprefix(_ROLE) if role.startswith(_ROLE) else None


def port_links(plant: Plant, port: str) -> dict[str, int]:
    """Return by role the Links of a port, each with the MW into its bus for one MW of the Link."""
    if isinstance(plant, Scheme):
        return {role_at(role, port): sign for role, sign in DIRECTIONS.items()}
    return {port_role(port): -1}


def link_flows(plant: Plant, port: str, flow: Array) -> dict[str, Array]:
    """Return by role the MW on a port's Links that bring `flow` into its bus."""
    links = port_links(plant, port)
    least = 0 if len(links) > 1 else -np.inf
    return {role: np.maximum(sign * flow, least) for role, sign in links.items()}


def port_roles(plant: Plant) -> list[str]:
    """Return the roles of the Links of all ports that are connected."""
    return [role for port in given_ports(plant) for role in port_links(plant, port)]


def given_ports(plant: Plant) -> dict[str, str]:
    """Return the bus of each port that the plant's parameters connect."""
    if isinstance(plant, Scheme):
        return {bus: bus for bus in plant.further_buses()}
    buses = {port: getattr(plant, f"{port}_bus") for port in declared_ports(type(plant))}
    return {port: bus for port, bus in buses.items() if bus is not None}


def needed_ports(plant: Plant) -> list[str]:
    """Return the ports that a plant draws from; what it only feeds may be let go."""
    curves = Design(plant).curves
    drawn = [port for port in curves.ports if (curves.sampled_flows[port] < -1e-9).any()]
    return drawn + [path.source for path in plant.transfers() if path.source]


def emits(plant: Plant, port: str) -> bool:
    """Tell whether what a plant feeds into a port is a burden, such as CO2, and no product."""
    if isinstance(plant, Scheme):
        return False
    if (declared := declared_emission(type(plant), port)) is not None:
        return declared
    if declared_ports(type(plant))[port]:
        return False
    by_machines = (Design(plant).curves.sampled_flows[port] > 1e-9).any()
    return bool(by_machines) or any(path.target == port for path in plant.transfers())


def check_ports(name: str, plant: Plant, connected: Mapping[str, str]) -> None:
    """Refuse a plant that would get something for nothing, for lack of a bus."""
    for port in needed_ports(plant):
        if port not in connected:
            raise InputError(
                f"asset {name!r} draws {port}, so needs {port}_bus: a bus of the network, or in a "
                "merchant case the name of a price series"
            )
