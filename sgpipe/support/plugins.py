"""Loading Python files: all those of one of our own folders, and users' plugins."""

import hashlib
import importlib
import pkgutil
import site
import sys
import sysconfig
from functools import cache
from pathlib import Path
from types import ModuleType

from sgpipe.support import limits
from sgpipe.support.blame import blaming
from sgpipe.support.files import read_text
from sgpipe.support.netcdf import turn_off_file_locks

_modules_before_plugins: set[str] = set()
_added_folders: list[str] = []  # to sys.path


def modules_of(package: str) -> list[ModuleType]:
    """Import and return every module of a package, so that a new file needs no entry in any list."""
    found = pkgutil.iter_modules(importlib.import_module(package).__path__)
    return [importlib.import_module(f"{package}.{module.name}") for module in found if not module.ispkg]


@cache
def _library_folders() -> list[Path]:
    installed = [sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib")]
    folders = (str(Path(__file__).parents[1]), *installed, *site.getsitepackages(), site.getusersitepackages())
    return [Path(folder).resolve() for folder in folders]


def is_users_file(file: str | None) -> bool:
    """Tell whether a file is the user's own, as opposed to one of sgpipe, of Python or of an installed library."""
    return bool(file) and not any(map(Path(str(file)).resolve().is_relative_to, _library_folders()))


def forget_plugins() -> None:
    """Drop the loaded plugins and the modules that they imported, so that their next use reads the files anew."""
    imported_since = sys.modules.keys() - _modules_before_plugins if _modules_before_plugins else set()
    for name in imported_since:
        file = getattr(sys.modules[name], "__dict__", {}).get("__file__") or ""
        if file.endswith(".py") and is_users_file(file):
            del sys.modules[name]
    for folder in _added_folders:
        if folder in sys.path:
            sys.path.remove(folder)
    _added_folders.clear()
    _modules_before_plugins.clear()
    _execute.cache_clear()
    importlib.invalidate_caches()


def load_module(path: Path) -> ModuleType:
    """Run a plugin and return its module. It can import the modules beside it and those in the working folder."""
    return _execute(str(path.resolve()), read_text(path, limits.STUDY_BYTES))


def source_of(module: ModuleType) -> str:
    """Return the text that a module was made from, even if a plugin's file has been edited since."""
    return vars(module).get("__source__") or read_text(Path(str(module.__file__)), limits.DATA_BYTES)


@cache
def _execute(file: str, text: str) -> ModuleType:
    """Execute a plugin's text as a new module, once for each version of that text."""
    if not _modules_before_plugins:
        _modules_before_plugins.update(sys.modules)
    for folder in (str(Path.cwd()), str(Path(file).parent)):
        if folder not in sys.path:
            sys.path.append(folder)
            _added_folders.append(folder)
    # Compiled from the text each time, so that no stale bytecode can stand in for an edit.
    module = ModuleType("sgpipe_plugin_" + hashlib.sha256((file + text).encode()).hexdigest()[:16])
    vars(module).update(__file__=file, __source__=text)
    sys.modules[module.__name__] = module
    turn_off_file_locks()  # the plugin may be the first to import netCDF4
    with blaming(file):
        exec(compile(text, file, "exec"), vars(module))
    return module
