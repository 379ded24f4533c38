import { EventEmitter } from "node:events";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { digest } from "../../dist/codec/digest.js";
import { encode } from "../../dist/codec/encode/encode.js";
import { Node } from "../../dist/codec/nodes.js";
import { flatten, flattenPrimitives } from "../../dist/codec/pack.js";
import { packResult, unpackValue } from "../../dist/codec/result.js";

const wording = () => ({ subject: "test", goal: "copied", remedy: "" });
const copy = (value) => unpackValue(packResult(value, "test", { functions: "ship", known: new Map() }));
const hash = (value) => digest(encode(value, "value", { functions: "ship", wording }).root);
const nest = (depth, leaf) => Array.from({ length: depth }).reduce((inner) => ({ inner }), leaf);

const anything = fc.anything({
  withBigInt: true,
  withDate: true,
  withMap: true,
  withSet: true,
  withTypedArray: true,
  withNullPrototype: true,
  withBoxedValues: true,
  withSparseArray: true,
  withUnicodeString: true,
});

describe("a copy", () => {
  test("equals its original and has its hash", () => {
    fc.assert(
      fc.property(anything, (value) => {
        expect(copy(value)).toStrictEqual(value);
        expect(hash(copy(value))).toBe(hash(value));
      }),
      { numRuns: 400 },
    );
  });

  test("may be 100,000 levels deep", () => {
    let depth = 0;
    for (let at = copy(nest(100_000, null)); at; at = at.inner) depth++;
    expect(depth).toBe(100_000);
  });

  test("keeps what is shared, shared", () => {
    const [item, floats] = [{}, new Float32Array(1)];
    const [a, b, f, bits] = copy([item, item, floats, new Uint32Array(floats.buffer)]);
    f[0] = 1;
    expect([a === b, bits[0]]).toEqual([true, 0x3f800000]);
  });

  test("keeps properties of arrays, accessors, symbols, attributes and a key called __proto__", () => {
    const key = Symbol("key");
    const rows = Object.assign([1, 2], { columns: ["a"] });
    const box = {
      side: 2,
      [key]: 1,
      [Symbol.for("tag")]: 2,
      get area() {
        return this.side ** 2;
      },
    };
    const [match, rows2, box2, key2, frozen, tricky] = copy([
      /(?<x>b)/.exec("ab"),
      rows,
      box,
      key,
      Object.freeze({ a: 1 }),
      JSON.parse('{"__proto__":{"x":1}}'),
    ]);
    box2.side = 3;
    expect([
      match.index,
      match.groups.x,
      rows2.columns,
      box2.area,
      box2[key2],
      box2[Symbol.for("tag")],
    ]).toEqual([1, "b", ["a"], 9, 1, 2]);
    expect([Object.isFrozen(frozen), tricky.x, Object.keys(tricky)]).toEqual([
      true,
      undefined,
      ["__proto__"],
    ]);
  });

  test("keeps the built-ins that hide their state", () => {
    class Tally extends Map {
      unit = "kg";
    }
    class Bus extends EventEmitter {}
    const [url, format, pattern, tally, Copied, bus, slice] = copy([
      ...[
        new URL("https://example.org/a?b=1"),
        new Intl.NumberFormat("de"),
        Object.assign(/a/g, { lastIndex: 1 }),
      ],
      ...[new Tally([[1, 2]]), Tally, new Bus(), Buffer.from("abcdef").subarray(2, 4)],
    ]);
    expect([url.searchParams.get("b"), format.format(1234.5), pattern.lastIndex, String(slice)]).toEqual([
      "1",
      "1.234,5",
      1,
      "cd",
    ]);
    expect([tally instanceof Copied, tally.get(1), tally.unit, bus.emit("x")]).toEqual([
      true,
      2,
      "kg",
      false,
    ]);
  });
});

class Secret {
  #value = 1;
  read() {
    return this.#value;
  }
}

test("an instance is copied with its #private members", () => {
  const secret = new Secret();
  expect(copy(secret)).not.toBe(secret);
  expect(copy(secret).read()).toBe(1);
});

test.each([
  ["a WeakMap", new WeakMap()],
  ["a Proxy", new Proxy({}, {})],
  ["a Generator", (function* () {})()],
  ["a Map Iterator", new Map().keys()],
  ["a Timeout", setTimeout(() => {})],
  ["an AbortController", new AbortController()],
  ["a promise", Promise.resolve()],
  ["shared memory", new Int32Array(new SharedArrayBuffer(4))],
])("%s is refused, never copied as a plain object", (what, value) => {
  expect(() => copy({ "odd key": [new Map([["k", value]])] })).toThrow(
    `result["odd key"][0].get("k") is ${what}`,
  );
});

describe("a hash", () => {
  const item = {};
  test.each([
    [nest(20, 1), nest(20, 2)],
    [1, "1"],
    [NaN, null],
    [0, -0],
    [1n, 1],
    [[undefined], new Array(1)],
    [
      { a: 1, b: 2 },
      { b: 2, a: 1 },
    ],
    [new Uint8Array([255]), new Int8Array([-1])],
    [new Uint8Array([1]), Buffer.from([1])],
    [
      [item, item],
      [{}, {}],
    ],
    ["\ud800", "\ud801"],
    [[1], ["number", "1"]],
  ])("tells apart pair %#", (a, b) => {
    expect(hash(a)).not.toBe(hash(b));
  });

  test("is what stored keys were made with", () => {
    expect(hash([1, "a", new Map([[null, new Uint8Array([1])]])])).toMatchInlineSnapshot(
      `"8f04a61132a43e1ee4ba7b7e423e3468148b1d4830cd55bf95478d0486636728"`,
    );
  });
});

test("the quick text of a list of primitives, which keys are made of, is the usual one", () => {
  const primitive = fc.oneof(
    fc.double(),
    fc.string({ unit: "binary" }),
    fc.bigInt(),
    fc.constantFrom(null, undefined, true, -0),
  );
  const property = fc.property(fc.array(primitive), (fields) => {
    expect(flattenPrimitives(fields)).toBe(flatten(new Node("array", fields), { header: () => 0 }));
  });
  fc.assert(property, { seed: 1 });
});
