"""Values as JSON. What that lacks is an object with "$" for its kind; see values.ts."""
import array
import base64
import datetime
import importlib
import io
import mmap
import os
import pathlib
import sys

LARGE_BYTES = 1 << 18
SAFE = 2**53 - 1
EPOCH = datetime.datetime(1970, 1, 1, tzinfo=datetime.timezone.utc)
MILLISECOND = datetime.timedelta(milliseconds=1)
CODES = {"int8": "b", "uint8": "B", "int16": "h", "uint16": "H", "int32": "i", "uint32": "I", "int64": "q", "uint64": "Q", "float32": "f", "float64": "d"}
TABLES = {"polars": ("polars", "pl."), "pandas": ("pandas", "pd."), "pyarrow": ("pyarrow", "pa.")}


class Refusal(Exception):
    pass


absent = set()


def installed(name):
    try:
        return None if name in absent else importlib.import_module(name)
    except ImportError:
        absent.add(name)


def bytes_of(place):
    """A mapping is private, so the function may write to it."""
    if "base64" in place:
        return bytearray(base64.b64decode(place["base64"]))
    with open(place["file"], "rb") as file:
        # The lock lasts as long as the mapping, and keeps the file from being used for another value.
        if installed("fcntl"):
            installed("fcntl").flock(file, installed("fcntl").LOCK_SH)
        mapped = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY)
    return memoryview(mapped)[place["offset"] : place["offset"] + place["length"]]


def decode_array(tagged):
    data, numpy, shape = bytes_of(tagged), installed("numpy"), tagged.get("shape")
    if numpy:
        return numpy.frombuffer(data, tagged["dtype"]).reshape(-1 if shape is None else shape)
    if shape is not None:
        raise Refusal(f"An array with a shape needs NumPy. Install it for {sys.executable}.")
    flat = array.array(CODES[tagged["dtype"]])
    flat.frombytes(data)
    return flat


def decode_table(tagged, annotation):
    wanted = [name for name, hints in TABLES.items() if any(hint in annotation for hint in hints)]
    for name in wanted or [tagged["prefers"], *TABLES]:
        if name == "polars" and installed("polars"):
            return installed("polars").read_ipc(io.BytesIO(bytes_of(tagged)))
        if name != "polars" and installed(name) and installed("pyarrow"):
            table = importlib.import_module("pyarrow.ipc").open_file(installed("pyarrow").py_buffer(bytes_of(tagged))).read_all()
            return table.to_pandas() if name == "pandas" else table
    raise Refusal(f"A table needs polars, or pandas with pyarrow. Install one for {sys.executable}.")


def hashable(value):
    return tuple(map(hashable, value)) if isinstance(value, list) else value


def decode(value, annotation=""):
    if type(value) is list:
        return [decode(item) if type(item) in (list, dict) else item for item in value]
    if type(value) is not dict:
        return value
    kind = value.get("$")
    if kind is None:
        return {key: decode(item) if type(item) in (list, dict) else item for key, item in value.items()}
    if kind == "table":
        return decode_table(value, annotation)
    if kind == "array":
        return decode_array(value)
    if kind == "bytes":
        return bytes(bytes_of(value))
    content = value["v"]
    if kind == "map":
        return {hashable(decode(key)): decode(item) for key, item in content}
    if kind == "set":
        return {hashable(decode(item)) for item in content}
    if kind == "date":
        return EPOCH + content * MILLISECOND
    return int(content, 16) if kind == "int" else float(content) if kind == "float" else pathlib.Path(content)


def decode_arguments(args, function):
    if not any(type(arg) is dict and arg.get("$") == "table" for arg in args):
        return decode(args)
    try:
        parameters = importlib.import_module("inspect").signature(function).parameters.values()
    except ValueError:
        parameters = []
    annotations = [str(each.annotation) for each in parameters] + [""] * len(args)
    return [decode(arg, annotation) for arg, annotation in zip(args, annotations)]


class Encoder:
    def __init__(self, stems):
        self.stems, self.files, self.path = stems, [], []

    def place(self, data):
        data = memoryview(data)
        if data.nbytes < LARGE_BYTES:
            return {"base64": base64.b64encode(data).decode()}
        # Shared memory may be full.
        for stem in self.stems:
            self.files.append(f"{stem}-out-{len(self.files)}")
            try:
                os.makedirs(os.path.dirname(stem), 0o700, exist_ok=True)
                with open(self.files[-1], "wb") as file:
                    file.write(data)
                return {"file": self.files[-1], "offset": 0, "length": data.nbytes}
            except OSError:
                if os.path.exists(self.files[-1]):
                    os.remove(self.files[-1])
                if stem == self.stems[-1]:
                    raise

    def members(self, pairs):
        if len(self.path) > 200:
            raise Refusal("The result holds itself, or is nested over 200 deep. Return data with no cycle.")
        encoded = []
        for key, item in pairs:
            self.path.append(key)
            encoded.append(self.encode(item))
            self.path.pop()
        return encoded

    def encode(self, value):
        if value is None or type(value) in (bool, str):
            return value
        if isinstance(value, int):
            return int(value) if -SAFE <= value <= SAFE else {"$": "int", "v": hex(value)}
        if isinstance(value, float):
            return float(value) if value - value == 0 else {"$": "float", "v": repr(float(value))}
        if isinstance(value, (list, tuple)):
            return self.members(enumerate(value))
        if isinstance(value, dict):
            items = self.members(value.items())
            if "$" not in value and all(type(key) is str for key in value):
                return dict(zip(value, items))
            is_object = all(type(key) is str for key in value)
            return {"$": "object" if is_object else "map", "v": list(zip(self.members(enumerate(value)), items))}
        if isinstance(value, (set, frozenset)):
            return {"$": "set", "v": self.members(enumerate(value))}
        if isinstance(value, (bytes, bytearray)):
            return {"$": "bytes", **self.place(value)}
        if isinstance(value, os.PathLike):
            return {"$": "file", "v": os.path.abspath(value)}
        if isinstance(value, datetime.date):
            return self.encode_date(value)
        if isinstance(value, array.array) and value.typecode not in "uw":
            kind = "float" if value.typecode in "fd" else "int" if value.typecode.islower() else "uint"
            return {"$": "array", "dtype": f"{kind}{8 * value.itemsize}", **self.place(value)}
        return self.encode_other(value)

    def encode_date(self, value):
        if value != value:
            return None
        if not isinstance(value, datetime.datetime):
            value = datetime.datetime(value.year, value.month, value.day)
        return {"$": "date", "v": (value.replace(tzinfo=value.tzinfo or datetime.timezone.utc) - EPOCH) // MILLISECOND}

    def encode_other(self, value):
        numpy, pandas, polars, pyarrow = map(sys.modules.get, ("numpy", "pandas", "polars", "pyarrow"))
        if numpy and isinstance(value, (numpy.ndarray, numpy.generic)) and value.dtype.kind not in "cmV":
            if value.dtype.kind == "M":
                value = value.astype("datetime64[ms]")
            if value.ndim == 0 or value.dtype.name not in CODES or hasattr(value, "mask"):
                return self.encode(value.tolist()) if value.dtype.itemsize <= 8 or value.dtype.kind != "f" else self.refuse(value)
            flat = numpy.ascontiguousarray(value, value.dtype.newbyteorder("=")).reshape(-1)
            return {"$": "array", "dtype": value.dtype.name, "shape": value.shape if value.ndim > 1 else None, **self.place(flat)}
        if isinstance(value, str):
            return str.__str__(value)
        sink = io.BytesIO()
        if polars and isinstance(value, polars.DataFrame):
            value.write_ipc(sink, **({"compat_level": polars.CompatLevel.oldest()} if hasattr(polars, "CompatLevel") else {}))
        elif (pandas and isinstance(value, pandas.DataFrame)) or (pyarrow and isinstance(value, pyarrow.Table)):
            pyarrow = installed("pyarrow")
            if not pyarrow:
                raise Refusal(f"A pandas table needs pyarrow. Install it for {sys.executable}.")
            table = value if isinstance(value, pyarrow.Table) else pyarrow.Table.from_pandas(with_index(value), preserve_index=False)
            with importlib.import_module("pyarrow.ipc").new_file(sink, table.schema) as writer:
                writer.write_table(table)
        else:
            self.refuse(value)
        return {"$": "table", **self.place(sink.getbuffer())}

    def refuse(self, value):
        kind = f"{type(value).__module__}.{type(value).__qualname__}".replace("builtins.", "")
        dtype = f" of {value.dtype}" if hasattr(value, "dtype") else ""
        where = "result" + "".join(f"[{key!r}]" for key in self.path)
        raise Refusal(f"{where} is a {kind}{dtype}, which JavaScript has no form for. Return plain data, an array or a table.")


def with_index(frame):
    """Row numbers are no data, and any other index is."""
    is_numbering = frame.index.names == [None] and frame.index.dtype.kind in "iu"
    return frame if is_numbering else frame.reset_index()


def encode_result(value, stems):
    encoder = Encoder(stems)
    try:
        return encoder.encode(value)
    except BaseException:
        for file in filter(os.path.exists, encoder.files):
            os.remove(file)
        raise
