"""Compiled programs kept between runs of the command. The library never turns this on."""

import os

import platformdirs


def use_compilation_cache() -> None:
    """Point JAX, and any worker process, at a cache that only this user can write to.

    The cache holds executable code, so a folder that others could change is not used.
    """
    if "JAX_COMPILATION_CACHE_DIR" in os.environ:
        return
    try:
        folder = platformdirs.user_cache_path("jaxmodal")
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        found = folder.stat()
    except (OSError, RuntimeError):
        return
    if hasattr(os, "getuid") and (found.st_uid != os.getuid() or found.st_mode & 0o077):
        return
    os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.1")
