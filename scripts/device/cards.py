"""Cards that XLA can compile for without having them. The figures are from XLA's own list."""

import importlib
import pkgutil
from contextlib import AbstractContextManager
from typing import Any, NamedTuple

import jax
from jax.experimental import topologies


class Card(NamedTuple):
    name: str
    capability: tuple[int, int]
    cores: int
    threads_per_core: int
    shared_bytes_per_core: int
    cache_bytes: int
    memory_bytes: float
    bytes_per_second: float
    gigahertz: float
    listed_as: str
    """A card of the same capability on Pallas's list. It asks any other card itself."""


CARDS = {
    "a6000": Card(
        "NVIDIA RTX A6000", (8, 6), 84, 1536, 102_400, 6_291_456, 51e9, 768e9, 1.8, "NVIDIA A10"
    ),
    "h100": Card(
        "NVIDIA H100", (9, 0), 132, 2048, 233_472, 52_428_800, 85e9, 3352e9, 1.98, "NVIDIA H100"
    ),
}


def lowering_for(card: Card) -> AbstractContextManager:
    """From JAX 0.11, a kernel is lowered only for a card that is present or is named so."""
    device = jax.sharding.AbstractDevice(card.listed_as, None, "cuda")
    return jax.sharding.use_abstract_mesh(jax.sharding.AbstractMesh((), (), abstract_device=device))


def device_of(card: Card) -> Any:
    """One that programs can be compiled for, and not run on."""
    jax.devices("cpu")
    for plugin in pkgutil.iter_modules(importlib.import_module("jax_plugins").__path__):
        importlib.import_module(f"jax_plugins.{plugin.name}")  # or there is no compiler
    figures = {
        "core_count": card.cores,
        "threads_per_core_limit": card.threads_per_core,
        "shared_memory_per_core": card.shared_bytes_per_core,
        "shared_memory_per_block_optin": card.shared_bytes_per_core - 1024,
        "l2_cache_size": card.cache_bytes,
        "device_memory_size": int(card.memory_bytes),
        "memory_bandwidth": int(card.bytes_per_second),
        "clock_rate_ghz": card.gigahertz,
        "fpus_per_core": 128,
        "threads_per_warp": 32,
        "threads_per_block_limit": 1024,
        "shared_memory_per_block": 48 * 1024,
        "block_dim_limit_x": 2**31 - 1,
        **dict.fromkeys(["block_dim_limit_y", "block_dim_limit_z"], 2**16 - 1),
        **dict.fromkeys(["registers_per_core_limit", "registers_per_block_limit"], 2**16),
    }
    about = " ".join(f"{key}: {value}" for key, value in figures.items())
    about += " cuda_compute_capability {{ major: {} minor: {} }}".format(*card.capability)
    text = f'gpu_device_info {{ {about} }} platform_name: "CUDA"'
    text += f' device_description_str: "{card.name}"'
    found = topologies.get_topology_desc(platform="cuda", target_config=text, topology="1x1x1")
    return found.devices[0]
