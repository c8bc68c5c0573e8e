"""An H100 that is not there: XLA's real GPU compiler needs only the card's description."""

import os
from importlib.metadata import PackageNotFoundError, version

import jax
from jax.experimental import topologies

MEBIBYTES = 0.75 * 80 * 1024  # JAX takes three quarters of a card
OPTIONS = {"xla_gpu_enable_triton_gemm": False}  # which JAX 0.11 cannot compile without a card
ASSEMBLERS = {12: "nvidia-cuda-nvcc-cu12", 13: "nvidia-cuda-nvcc"}  # by the version of CUDA

# NVIDIA's figures for the SXM card of 80 GB, as the fields of XLA's GpuTargetConfigProto.
TARGET = f"""
platform_name: "CUDA"
device_description_str: "NVIDIA H100 80GB HBM3"
runtime_version {{ major: 12 minor: 9 }}
dnn_version_info {{ major: 9 minor: 8 }}
gpu_device_info {{
  cuda_compute_capability {{ major: 9 }}
  core_count: 132  fpus_per_core: 128  clock_rate_ghz: 1.98
  device_memory_size: {80 * 2**30}  memory_bandwidth: {3352 * 10**9}  l2_cache_size: {50 * 2**20}
  threads_per_warp: 32  threads_per_block_limit: 1024  threads_per_core_limit: 2048
  registers_per_block_limit: {2**16}  registers_per_core_limit: {2**16}
  shared_memory_per_block: {48 * 2**10}  shared_memory_per_block_optin: {227 * 2**10}
  shared_memory_per_core: {228 * 2**10}
  block_dim_limit_x: {2**31 - 1}  block_dim_limit_y: {2**16 - 1}  block_dim_limit_z: {2**16 - 1}
}}
"""


def missing():
    """The packages to install first; none if the compiler is here."""

    def installed(name):
        try:
            return version(name)
        except PackageNotFoundError:
            return None

    own = version("jaxlib")
    cuda = 13 if installed("jax-cuda13-plugin") else 12
    plugin = [
        f"jax-cuda{cuda}-{part}=={own}" for part in ("plugin", "pjrt") if installed(f"jax-cuda{cuda}-{part}") != own
    ]
    return plugin + [name for name in [ASSEMBLERS[cuda]] if not installed(name)]


def device():
    """It compiles, but holds no array and runs nothing. Ask for it before JAX's backends start."""
    os.environ["JAX_SKIP_CUDA_CONSTRAINTS_CHECK"] = "1"
    jax.config.update("jax_platforms", "cpu")  # even beside a real card
    jax.config.update("jax_enable_compilation_cache", False)  # a real H100 must not find programs that were not tuned
    return topologies.get_topology_desc(platform="cuda", target_config=TARGET, topology="1x1x1").devices[0]
