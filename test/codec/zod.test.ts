// A schema is made again from its definition, or copied whole where that has the user's code in it.
import { beforeAll, expect, test } from "vitest";
import { project } from "../helpers/folders";
import { runScript } from "../helpers/processes";

/** A schema, and what it is given. */
const SCHEMAS = {
  checks: [
    `z.object({ n: z.int().min(2, "small"), s: z.string().trim().regex(/^a/).max(3), e: z.email() })`,
    `{ n: 1, s: " b ", e: "x" }`,
  ],
  derived: [
    `z.object({ a: z.number(), b: z.string() }).extend({ c: z.enum(["x"]) }).omit({ b: true }).partial().strict()`,
    `{ b: "", c: "y" }`,
  ],
  unions: [
    `z.discriminatedUnion("t", [z.object({ t: z.literal(1) }), z.object({ t: z.literal(2), v: z.coerce.number() })]).array()`,
    `[{ t: 2, v: "3" }]`,
  ],
  described: [`z.object({ a: z.string().describe("first").min(1) }).meta({ title: "all" })`, `{ a: "" }`],
  "with an id": [`z.object({ a: z.string().meta({ id: "name" }).optional() })`, `{}`],
  defaults: [
    `z.object({ a: z.number().default(3), b: z.string().catch("c"), c: z.number().max(1) })`,
    `{ c: 1 }`,
  ],
  refined: [
    `z.object({ a: z.number().refine((n) => n > LEAST, "low"), b: z.string().max(1) })`,
    `{ a: 1, b: "bb" }`,
  ],
  recursive: [
    `((Tree) => (Tree = z.object({ n: z.number(), get kids() { return z.array(Tree); } })))()`,
    `{ n: 1, kids: [{ n: "", kids: [] }] }`,
  ],
  lazy: [`((List) => (List = z.lazy(() => z.tuple([z.number(), List]).nullable())))()`, `[1, [2, null]]`],
  "with a property of the user's": [`Object.assign(z.number(), { label: "mine" })`, `1`],
};

let out;
beforeAll(async () => {
  const cases = Object.entries(SCHEMAS).map(
    ([name, [schema, given]]) => `{
      const make = () => ${schema}, ask = (S) => JSON.stringify([S.safeParse(${given}), z.toJSONSchema(S, { io: "input" }), S.label]);
      const S = make(), captured = app(() => ask(S), { cache: true }), first = await captured(), direct = ask(S), again = captured();
      out[${JSON.stringify(name)}] = { direct, others: [first, await again, await app(ask)(S), ask(await app(make)())], origin: again.origin };
    }`,
  );
  const { stdout, stderr } = await runScript(
    `import { app } from "tslab-flow"; import { z } from "zod"; const out = {}, LEAST = 2;
    ${cases.join("\n")} console.log(JSON.stringify(out));`,
    { folder: project({}, ["zod"]) },
  );
  expect(stderr).toBe("");
  out = JSON.parse(stdout);
});

test.each(Object.keys(SCHEMAS))(
  "a schema behaves as it did, and keeps its key when it is used: %s",
  (name) => {
    const { direct, others, origin } = out[name];
    expect([others, origin]).toEqual([Array(4).fill(direct), "cache"]);
  },
);
