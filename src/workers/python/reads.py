"""Notes the files, variables, packages and programs that the interpreter uses."""
import importlib.machinery
import os
import sys

LIBRARY = os.path.dirname(os.__file__) + os.sep
WRITING = os.O_WRONLY | os.O_RDWR
real_stat = os.stat

files, written, variables, commands, names = {}, set(), set(), [], set()
packages, records = set(), {}
state = {"paused": 0, "modules": 0, "own": ()}


class paused:
    def __enter__(self):
        state["paused"] += 1

    def __exit__(self, *error):
        state["paused"] -= 1


def is_installed(path):
    return path.startswith(state["own"]) or "site-packages" in path or "dist-packages" in path


def note(given, look):
    if state["paused"] or isinstance(given, int):
        return
    path = os.path.abspath(os.fsdecode("." if given is None else given))
    if is_installed(path) or "__pycache__" in path or "tslab-flow-values" in path:
        return
    if look == "write":
        written.add(path)
    elif path not in written and (path, look) not in files:
        files[path, look] = stamp_of(path) if look == "content" else None


def stamp_of(path):
    try:
        stats = real_stat(path)
        return f"{stats.st_size} {stats.st_mtime_ns}"
    except (OSError, ValueError):
        return "missing"


def is_importing():
    return sys._getframe(2).f_code.co_filename.startswith(("<frozen importlib", LIBRARY + "importlib"))


def hear(event, args):
    if event == "open":
        flags = args[2]
        if not flags & (os.O_WRONLY | os.O_TRUNC | os.O_EXCL):
            note(args[0], "content")
        if flags & WRITING:
            note(args[0], "write")
    elif event in ("os.listdir", "os.scandir") and not is_importing():
        note(args[0], "listing")
    elif event == "os.rename":
        note(args[1], "write")
    elif event == "sqlite3.connect" and args[0] not in (":memory:", ""):
        note(args[0], "content")
    elif event in ("subprocess.Popen", "os.system") and not state["paused"]:
        command = args[1] if event == "subprocess.Popen" else [b"sh", b"-c", args[0]]
        commands.append([os.fsdecode(word) for word in command] if isinstance(command, (list, tuple)) else os.fsdecode(command))


def stat(path, *args, **options):
    if options.get("dir_fd") is None:
        note(path, "size")
    return real_stat(path, *args, **options)


def texts_in(code):
    for constant in code.co_consts:
        if isinstance(constant, str) and len(constant) < 500:
            yield constant
        elif hasattr(constant, "co_consts"):
            yield from texts_in(constant)


def watch(here):
    state["own"] = (LIBRARY, here + os.sep, "/proc/", "/sys/", "/dev/")
    loader, environ = importlib.machinery.SourceFileLoader, type(os.environ)
    get_code, get_variable, list_variables = loader.get_code, environ.__getitem__, environ.__iter__

    def fresh_code(self, name):
        if is_installed(self.path):
            return get_code(self, name)
        # Bytecode is trusted by its source's size and second, which a quick edit leaves the same.
        code = self.source_to_code(self.get_data(self.path), self.path)
        # Native code, as of polars, reads out of sight.
        names.update(texts_in(code))
        return code

    def read_variable(self, name):
        variables.add(os.fsdecode(name))
        return get_variable(self, name)

    def read_all(self):
        variables.add("*")
        return list_variables(self)

    loader.get_code, environ.__getitem__, environ.__iter__ = fresh_code, read_variable, read_all
    for support in (os.supports_dir_fd, os.supports_fd, os.supports_follow_symlinks):
        if real_stat in support:
            support.add(stat)
    os.stat = stat
    variables.update(("PYTHONPATH", "PYTHONHOME", "PYTHONHASHSEED"))
    files[os.path.realpath(sys.executable), "size"] = None
    sys.addaudithook(hear)


def record_of(folder, entry):
    """The file that lists a distribution's files with their hashes, or else the package's own."""
    if folder not in records:
        records[folder] = {}
        for each in os.listdir(folder):
            path = os.path.join(folder, each, "RECORD")
            if each.endswith(".dist-info") and os.path.exists(path):
                with open(path, encoding="utf-8", errors="replace") as lines:
                    for top in {line.split(",")[0].split("/")[0] for line in lines}:
                        records[folder].setdefault(top, []).append(path)
    return records[folder].get(entry)


def note_packages():
    state["modules"] = len(sys.modules)
    for module in list(sys.modules.values()):
        path = object.__getattribute__(module, "__dict__").get("__file__") if isinstance(module, type(sys)) else None
        head, found, rest = path.rpartition("-packages" + os.sep) if isinstance(path, str) else ("", "", "")
        key = (head + "-packages", rest.split(os.sep)[0])
        if found and key not in packages:
            packages.add(key)
            for each in record_of(*key) or [path]:
                files[each, "content"] = stamp_of(each)
        elif not found and isinstance(path, str) and path.endswith((".so", ".pyd")) and not is_installed(path):
            files[path, "content"] = stamp_of(path)


def report():
    """What is new since the last call. Nothing, if that is nothing."""
    if len(sys.modules) != state["modules"]:
        with paused():
            note_packages()
    if not (files or written or variables or commands or names):
        return None
    seen = {
        "files": [[path, look, stamp] for (path, look), stamp in files.items()],
        "written": list(written),
        "variables": list(variables),
        "commands": list(commands),
        "names": list(names),
    }
    for each in (files, written, variables, commands, names):
        each.clear()
    return seen
