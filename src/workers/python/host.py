"""Runs the calls of one Python app for a worker. Each message is a line of JSON on descriptor 3."""
import os
import sys

# Not this folder, whose modules could hide the user's.
HERE = sys.path.pop(0) if not getattr(sys.flags, "safe_path", False) else os.path.dirname(__file__)

import importlib
import importlib.util
import json
import threading
import traceback
import types


def load_file(name, path):
    spec = importlib.util.spec_from_file_location(name, path)
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    try:
        spec.loader.exec_module(module)
    except BaseException:
        del sys.modules[name]
        raise
    return module


sys.dont_write_bytecode, WROTE_BYTECODE = True, sys.dont_write_bytecode
values = load_file("_tslab_flow_values", os.path.join(HERE, "values.py"))
reads = load_file("_tslab_flow_reads", os.path.join(HERE, "reads.py"))
sys.dont_write_bytecode = WROTE_BYTECODE

if os.name != "nt":
    os.set_blocking(3, True)
os.set_inheritable(3, False)
calls, answers = open(3, encoding="utf-8", newline="\n", closefd=False), open(3, "wb", closefd=False)
sending, OWN_PID = threading.Lock(), os.getpid()
to_json = json.JSONEncoder(separators=(",", ":"), check_circular=False).encode
from_json = json.JSONDecoder().raw_decode
# A function may parse its program's arguments.
FOLDER, STEMS, sys.argv[1:] = os.getcwd(), sys.argv[1:], []


def send(message):
    with sending:
        answers.write((to_json(message) + "\n").encode())
        answers.flush()


class Stream:
    """Prints go with the answers, so that none arrives after its task has ended."""

    def __init__(self, name):
        self._name, self._real, self._held = name, getattr(sys, name), ""

    def write(self, text):
        if os.getpid() != OWN_PID:
            return self._real.write(text)
        self._held += text
        if "\n" in text or "\r" in text:
            self.flush()
        return len(text)

    def flush(self):
        text, self._held = self._held, ""
        if text:
            send({"stream": self._name, "text": text})

    def __getattr__(self, name):
        return getattr(self._real, name)


class Missing(Exception):
    pass


modules = {}


def module_at(given):
    if given in modules:
        return modules[given]
    if given.endswith(".py"):
        path = os.path.abspath(given)
        if not os.path.isfile(path):
            raise Missing(f"There is no file {path}. Give its path from the notebook's folder.")
        stem = os.path.basename(path)[:-3]
        sys.path.insert(0, os.path.dirname(path))
        modules[given] = load_file("_" + stem if stem in sys.modules else stem, path)
    else:
        sys.path.insert(0, os.getcwd())
        try:
            modules[given] = importlib.import_module(given)
        except ModuleNotFoundError as error:
            if not (given + ".").startswith(f"{error.name}."):
                raise
            raise Missing(f"{sys.executable} has no module \"{given}\". Install it there, or name another interpreter with the option `python`.")
    return modules[given]


def function_at(module, name):
    found = module_at(module)
    for part in name.split("."):
        if not hasattr(found, part):
            others = [key for key, each in vars(found).items() if callable(each) and key[0] != "_"]
            raise Missing(f"{module} has no function \"{name}\". It has: {', '.join(others[:20]) or 'none'}.")
        found = getattr(found, part)
    if not callable(found):
        raise Missing(f"\"{name}\" in {module} is a {type(found).__name__}, and no function.")
    return found


def describe(error, depth=0):
    frames = [
        [frame.name, frame.filename, frame.lineno or 1, getattr(frame, "colno", None) or 0]
        for frame in traceback.extract_tb(error.__traceback__)
        if not frame.filename.startswith(("<frozen", HERE))
    ]
    if isinstance(error, SyntaxError) and error.filename:
        frames.append(["", error.filename, error.lineno or 1, (error.offset or 1) - 1])
    cause = error.__cause__ or (None if error.__suppress_context__ else error.__context__)
    response = getattr(error, "response", error)
    status = getattr(response, "status_code", None) or getattr(response, "status", None)
    headers = getattr(response, "headers", None) if isinstance(status, int) else None
    return {
        "name": type(error).__name__,
        "message": str(error),
        "frames": frames[::-1][:100],
        "cause": describe(cause, depth + 1) if cause and depth < 10 else None,
        "status": status if isinstance(status, int) else None,
        "headers": {key.lower(): str(text) for key, text in headers.items() if key.lower().startswith("retry-after")} if headers else None,
    }


def answer(module, name, args):
    try:
        os.chdir(FOLDER)
        function = function_at(module, name)
        result = function(*values.decode_arguments(args, function))
        if isinstance(result, types.CoroutineType):
            result = importlib.import_module("asyncio").run(result)
        with reads.paused():
            return {"value": values.encode_result(result, STEMS)}
    except Missing as error:
        return {"missing": str(error)}
    except values.Refusal as error:
        return {"refusal": str(error)}
    except BaseException as error:
        with reads.paused():
            return {"error": describe(error)}


sys.stdout, sys.stderr = STREAMS = Stream("stdout"), Stream("stderr")
reads.watch(HERE)
for line in calls:
    reply = answer(*from_json(line)[0])
    # A process that the function has forked must not answer too.
    if os.getpid() != OWN_PID:
        os._exit(0)
    for stream in STREAMS:
        stream.flush()
    reply["seen"] = reads.report()
    send(reply)
    del reply
