import path from "node:path";
import { createRequire } from "node:module";
import { expect, test } from "vitest";
import { project } from "../support/folders";

const SOURCE = `
import { app, bashApp, cached, DataFile, Fail, failed, file, Future, gather, joinApp, maybe, seq, sh, share, unpack, workflow } from "tslab-flow";
type Same<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false;
const is = <Expected>() => <Actual>(value: Actual, ...same: Same<Actual, Expected> extends true ? [] : [never]) => value;

const length = app((text: string) => text.length);
const shout = app(async (text: string) => text + "!");
const n = is<Future<number>>()(length(shout("a")));
is<Future<number[]>>()(length.with({ cache: true }).map(["a", shout("b")]));
// @ts-expect-error
length(1);
// @ts-expect-error
length(n);
// @ts-expect-error
length();

interface Job { sizes: number[]; by: Map<string, number>; pair: [string, number]; when?: Date }
const nested = app((job: Job, flag: boolean) => job);
nested({ sizes: [n, 2], by: new Map([["a", n]]), pair: [shout("a"), n] }, app(() => true as boolean)());
// @ts-expect-error
nested({ sizes: [shout("a")], by: new Map(), pair: ["a", 1] }, true);
type Json = number | string | Json[] | { [key: string]: Json };
app((value: Json) => value)([1, { a: [n] }]);

class Secret { private x = 1; get(k: number) { return this.x + k; } }
const secret = app(() => new Secret())();
is<Future<[number, string]>>()(gather([n, shout("a")]));
is<Future<{ a: number[]; b: { c: Secret }; m: Map<string, number> }>>()(gather({ a: [n].map((x) => x), b: { c: secret }, m: new Map([["k", n]]) }));
is<Future<{ total: number }>>()(joinApp(async (text: string) => ({ total: length(text) }))("a"));
is<Future<number[]>>()(workflow(() => [n].map((x) => x)).run());
is<Future<number>>()(cached(() => n));
is<Future<number>>()(secret.call("get", n));
is<Future<string>>()(n.call("toFixed", 1));
is<Future<number[]>>()(nested(null!, true).get("sizes"));
is<Future<string>>()(n.pipe((x) => shout(String(x))));
// @ts-expect-error
nested(null!, true).get("absent");
const widened: Future<number | string> = n;
const promised: Promise<number> = n;

const [first, second] = unpack(app((): [string, number] => ["a", 1])(), 2);
is<Future<string>>()(first);
is<Future<number>>()(second);
is<[Future<number>, Future<number>]>()(unpack(length.map(["a"]), 2));

const careful = maybe(length);
is<Future<number | Fail>>()(careful(maybe(shout)("a")));
is<number | Fail>()(maybe((x: number) => x + 1)(1));
careful("a").then((value) => failed(value) || is<number>()(value));

is<Future<DataFile>>()(bashApp((from, to) => sh\`cp \${from} \${to}\`)(file("a"), share("b")).outputs[0]);
is<Promise<[string, number][][]>>()(seq([1]).map(async (x) => String(x)).zip([1]).batch(2).prefetch().toArray());
is<Promise<number>>()(seq(["a"]).map(length).at(0));
`;

const require = createRequire(import.meta.url);

test.each([
  ["typescript", true],
  ["@tslab/typescript-for-tslab", true],
  ["@tslab/typescript-for-tslab", false],
])("types carry through under %s (strict: %s)", (compiler, strict) => {
  const ts = require(compiler);
  const file = path.join(project({ "check.ts": SOURCE }), "check.ts");
  const program = ts.createProgram([file], {
    strict,
    noEmit: true,
    target: ts.ScriptTarget.ES2022,
    moduleResolution: 2,
    types: ["node"],
    typeRoots: [path.join(file, "../node_modules/@types")],
  });
  const own = program.getSourceFiles().filter(({ fileName }) => !fileName.includes("node_modules"));
  const problems = own.flatMap((source) => [
    ...program.getSyntacticDiagnostics(source),
    ...program.getSemanticDiagnostics(source),
  ]);
  expect(own.length).toBeGreaterThan(10);
  expect(
    problems.map(
      (d) =>
        `${d.file.text.slice(d.start, d.start + 80).split("\n")[0]}: ${ts.flattenDiagnosticMessageText(d.messageText, " ")}`,
    ),
  ).toEqual([]);
});
