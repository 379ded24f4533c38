// Values as JSON for Python. What that lacks is an object with `$` for its kind; see values.py.
import fs from "node:fs";
import { createRequire } from "node:module";
import path from "node:path";
import { types } from "node:util";
import { definingScript } from "../../capture";
import { copyOf, hasRoomInMemory, LARGE_BYTES, nameOfKind, origins } from "../../codec";
import { DataFile } from "../../io";
import { SerializationError } from "../../support/errors";
import { errorCode } from "../../support/text";

/* eslint-disable @typescript-eslint/no-explicit-any -- JSON, and packages whose types are not at hand */

const MOST_DEPTH = 200;

const ARRAYS: Record<string, new (buffer: ArrayBuffer) => ArrayBufferView> = {
  ...{ int8: Int8Array, int16: Int16Array, int32: Int32Array, int64: BigInt64Array },
  ...{ uint8: Uint8Array, uint16: Uint16Array, uint32: Uint32Array, uint64: BigUint64Array },
  ...{ float32: Float32Array, float64: Float64Array },
};

const dtypeOf = (array: object): string | undefined =>
  types.isUint8ClampedArray(array)
    ? "uint8"
    : Object.keys(ARRAYS).find((name) => array instanceof ARRAYS[name]);

/** Python takes a number with no fraction for an integer. */
const survivesJson = (value: number): boolean =>
  Number.isInteger(value) ? Number.isSafeInteger(value) && !Object.is(value, -0) : Number.isFinite(value);

type Place = { base64: string } | { file: string; offset: number; length: number };

/** The packages that can take a table from Python, and how each reads Arrow's file format. */
const READERS: Record<string, (library: any, bytes: Buffer) => unknown> = {
  "nodejs-polars": (polars, bytes) => polars.readIPC(bytes),
  "apache-arrow": (arrow, bytes) => arrow.tableFromIPC(bytes),
  arquero: (arquero, bytes) => arquero.fromArrow(bytes, { useDate: true }),
};

const load = (name: string): any => createRequire(path.resolve("cell.js"))(name);

function ipcOf(value: any): [library: string, bytes: Uint8Array] | undefined {
  if (typeof value.writeIPC === "function") return ["nodejs-polars", value.writeIPC()];
  if (typeof value.toArrowIPC === "function") return ["arquero", value.toArrowIPC({ format: "file" })];
  if (typeof value.getChildAt !== "function" || !value.batches) return undefined;
  // Its own copy of the package, which knows its classes.
  const script = definingScript(value.constructor)!;
  const { tableToIPC } = require(
    path.join(path.dirname(script), "ipc", `serialization${path.extname(script)}`),
  );
  return ["apache-arrow", tableToIPC(value, "file")];
}

/** The values of one call, both ways, and the files that carry the large ones. */
export class PythonValues {
  private readonly files: string[] = [];
  private readonly path: (string | number)[] = [];
  /** The package of the first table among the arguments. */
  private library?: string;

  /** `stems` begin the paths of files, in each place where there may be room. */
  constructor(
    private readonly name: string,
    private readonly stems: string[],
  ) {}

  encode(value: unknown): unknown {
    if (value == null || typeof value === "string" || typeof value === "boolean") return value ?? null;
    if (typeof value === "number")
      return survivesJson(value) ? value : { $: "float", v: Object.is(value, -0) ? "-0" : String(value) };
    if (typeof value === "bigint") return { $: "int", v: value.toString(16) };
    if (Array.isArray(value)) return this.members(value.entries());
    if (typeof value !== "object") return this.refuse(`a ${typeof value}`);
    const prototype: unknown = Object.getPrototypeOf(value);
    const isPlain = (prototype === Object.prototype || prototype === null) && !types.isProxy(value);
    return isPlain && !("writeIPC" in value) ? this.encodeObject(value as any) : this.encodeInstance(value);
  }

  decode(value: any): unknown {
    if (typeof value !== "object" || value === null) return value;
    if (value.$ === undefined) {
      if (Array.isArray(value)) return value.map((item) => this.decode(item));
      for (const key in value) if (typeof value[key] === "object") value[key] = this.decode(value[key]);
      return value;
    }
    const { $: kind, v: content, shape } = value;
    if (kind === "bytes") return Buffer.from(this.bytesAt(value));
    if (kind === "table") return this.decodeTable(Buffer.from(this.bytesAt(value)));
    if (kind === "array") {
      const data = new ARRAYS[value.dtype](this.bytesAt(value));
      return shape ? { data, shape } : data;
    }
    if (kind === "int") return content[0] === "-" ? -BigInt(content.slice(1)) : BigInt(content);
    if (kind === "float") return Number(content.replace("inf", "Infinity"));
    if (kind === "date") return new Date(content);
    if (kind === "file") return new DataFile(content, undefined, "input");
    const items = this.decode(content) as [PropertyKey, unknown][];
    return kind === "set" ? new Set(items) : kind === "map" ? new Map(items) : Object.fromEntries(items);
  }

  /** A mapping outlives its file. */
  removeFiles(): void {
    for (const file of this.files) fs.rmSync(file, { force: true });
  }

  private members(pairs: Iterable<[string | number, unknown]>): unknown[] {
    if (this.path.length > MOST_DEPTH) this.refuse(`nested over ${MOST_DEPTH} deep, or a cycle`, 3);
    const encoded: unknown[] = [];
    for (const [key, item] of pairs) {
      this.path.push(key);
      encoded.push(this.encode(item));
      this.path.pop();
    }
    return encoded;
  }

  private encodeObject(value: Record<string, unknown>): unknown {
    const [keys, { data, shape }] = [Object.keys(value), value];
    if (keys.length === 2 && types.isTypedArray(data) && Array.isArray(shape)) {
      if (shape.reduce((product, size) => product * size, 1) !== data.length)
        this.refuse(`an array of ${data.length} with the shape [${shape}]`);
      return { $: "array", dtype: dtypeOf(data), shape, ...this.place(data) };
    }
    const pairs = this.members(Object.entries(value)).map((item, at) => [keys[at], item]);
    return keys.includes("$") ? { $: "map", v: pairs } : Object.fromEntries(pairs);
  }

  private encodeInstance(value: object): unknown {
    if (value instanceof DataFile) return { $: "file", v: value.path };
    if (types.isDate(value) && Number.isNaN(value.getTime())) this.refuse("an invalid date");
    if (types.isDate(value)) return { $: "date", v: value.getTime() };
    if (types.isMap(value) || types.isSet(value))
      return { $: types.isMap(value) ? "map" : "set", v: this.members([...value].entries()) };
    if (Buffer.isBuffer(value) || types.isArrayBuffer(value))
      return { $: "bytes", ...this.place(Buffer.isBuffer(value) ? value : new Uint8Array(value)) };
    if (types.isTypedArray(value) && dtypeOf(value))
      return { $: "array", dtype: dtypeOf(value), ...this.place(value) };
    const [library, bytes] = ipcOf(value) ?? this.refuse(nameOfKind(value));
    this.library ??= library;
    return { $: "table", prefers: library === "nodejs-polars" ? "polars" : "pandas", ...this.place(bytes) };
  }

  private place({ buffer, byteOffset: offset, byteLength: length }: ArrayBufferView): Place {
    if (length < LARGE_BYTES) return { base64: Buffer.from(buffer, offset, length).toString("base64") };
    // Nothing has written to it since it was mapped for this call.
    const origin = origins.get(buffer)?.deref();
    if (origin?.file && origin.byteLength === buffer.byteLength) return { file: origin.file, offset, length };
    const file = `${this.stems[hasRoomInMemory(length) ? 0 : this.stems.length - 1]}-in-${this.files.length}`;
    this.files.push(file);
    fs.mkdirSync(path.dirname(file), { recursive: true, mode: 0o700 });
    fs.writeFileSync(file, new Uint8Array(buffer, offset, length));
    return { file, offset: 0, length };
  }

  private bytesAt(place: Place): ArrayBuffer {
    if ("base64" in place) return new Uint8Array(Buffer.from(place.base64, "base64")).buffer;
    this.files.push(place.file);
    return copyOf({ id: "", file: place.file, byteLength: place.length }) as ArrayBuffer;
  }

  private decodeTable(bytes: Buffer): unknown {
    for (const name of this.library ? [this.library] : Object.keys(READERS))
      try {
        return READERS[name](load(name), bytes);
      } catch (error) {
        if (errorCode(error) !== "MODULE_NOT_FOUND") throw error;
      }
    throw new SerializationError(
      `app "${this.name}" returned a table, which needs one of ${Object.keys(READERS).join(", ")}.\nInstall one in your project.`,
      "result",
    );
  }

  private refuse(what: string, steps = Infinity): never {
    const keys = this.path.slice(0, steps).map((key) => (typeof key === "number" ? `[${key}]` : `.${key}`));
    const where = `args${keys.join("")}`;
    throw new SerializationError(
      `app "${this.name}": ${where} is ${what}, which cannot be given to Python.\nPass plain data, dates, bytes, typed arrays, files or tables.`,
      where,
    );
  }
}
