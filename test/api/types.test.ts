import path from "node:path";
import { createRequire } from "node:module";
import { expect, test } from "vitest";
import { project } from "../helpers/folders";

const SOURCE = `
import { App, app, bashApp, cached, completed, DataFile, Fail, failed, file, Future, gather, joinApp, maybe, seq, sh, share, unpack, workflow } from "tslab-flow";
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

const same = app(<T>(x: T) => x);
is<Future<number>>()(app(<T>(x: T) => x)(5));
is<Future<number>>()(same(n));
is<Future<boolean>>()(same(n.done));
is<Future<{ a: number; b: string[] }>>()(same({ a: n, b: ["x"] }));
is<Future<Secret>>()(same(secret));
is<Future<number | string>>()(same(widened));
is<Future<any>>()(same(null as any));
is<Future<string>>()(same.with({ cache: true })(shout("a")));
is<Future<number[]>>()(same.map([1, n]));
is<Future<number>>()(length(same(same("a"))));
// @ts-expect-error
length(same(5));
is<Future<string>>()(app(async <T>(all: T[], at: number) => all[at])(["a", shout("b")], n));
is<Future<string[][]>>()(app(<T>(all: T[], size: number) => [all.slice(size)])(["a"], 2));
is<Future<[string, number]>>()(app(<A, B>(a: A, b: B): [B, A] => [b, a])(n, "a"));
is<Future<{ item: string; size: number }>>()(app(<T>(item: T) => ({ item, size: 1 }))("a"));
is<Future<string[]>>()(app(<T, U>(all: T[], f: (x: T) => U) => all.map(f))([1], () => "a" as string));
is<Future<Map<string, number[]>>>()(app(<T>(all: T[]) => new Map([["k", all]]))([1]));
const best = app(<T extends { score: number }>(rows: T[]) => rows[0]);
is<Future<string>>()(best([{ score: 1, name: "a" }]).get("name"));
// @ts-expect-error
best([{ name: "a" }]);
is<Future<number>>()(joinApp(<T>(x: T) => same(x) as Future<T>)(5));
is<Future<{ all: string[] }>>()(joinApp(async <T>(x: T) => ({ all: [x] }))(shout("a")));

is<App<[text: string], number>>()(length);
is<App<[number], number>>()(app<[number], number>((x) => x));
const declared: App<[number], string> = app((x) => is<number>()(x).toFixed());
const erased: App<[unknown], unknown> = same;
const wrap = <A, R>(fn: (a: A) => R, a: A): Future<Awaited<R>> => app(fn)(a);
const remake = <P extends any[], R>(fn: (...args: P) => R): App<P, Awaited<R>> => app(fn);
const any = <F extends (...args: any[]) => any>(fn: F) => app(fn).with({ cache: true })(1);
const pass = <T>(x: T): Future<unknown> => same(x);
const overloaded: Future<unknown> = app(parseInt)("1");
app(JSON.stringify)({ a: 1 });
app(null as any)(1, 2);
app(function (x: number) { return this.size + x; }, { label: (x) => is<number>()(x).toFixed() });
const narrowed: App<[number], number> = same;
const mapped: Future<number>[] = [1].map(same);
const guarded: Future<number | Fail> = maybe(same)(1);
const piped: Future<number> = n.pipe(same);
const tagged = app(<T extends { id: number }>(row: T) => ({ ...row, tag: "a" }));
tagged({ id: 1, more: 2 }).then((row) => row.more + row.tag.length);
app(<T, K extends keyof T>(row: T, key: K) => row[key])({ a: 1 }, "a").then((a) => a.toFixed());
const literal: App<[number], "a" | "b"> = app((x: number) => "a");
const pairs: App<[number], [number, string]> = app((x: number) => [x, "a"]);
app(<T, U>(x: T, f: (x: T) => U) => f(x))(5, (x) => x + 1);
app(<T, U>(x: T, f: (x: T) => U) => f(x))(5, (x: number) => x + 1).then((y) => y.toFixed());
app(<T>(row: T, keys: (keyof T)[]) => keys.map((key) => row[key]))({ a: 1 }, ["a"]).then(([a]) => a.toFixed());
app(<T>(x: T) => x, { label: (x) => x.name });
app(<T>(text: string) => JSON.parse(text) as T)("1");

async () => {
  for await (const { index, status, value, reason } of completed([n, Promise.resolve(1), 2])) {
    is<number>()(index);
    if (status === "fulfilled") is<number>()(value);
    else reason.message;
  }
};
bashApp(() => "cat", { stdin: "a" }).with({ stdin: shout("a") }).with({ stdin: file("a") }).with({ stdin: Buffer.alloc(1) });
// @ts-expect-error
bashApp(() => "cat", { stdin: n });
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
  expect(own.map(({ fileName }) => path.basename(fileName))).toEqual([
    "types.d.ts",
    "index.d.ts",
    "check.ts",
  ]);
  expect(
    problems.map(
      (d) =>
        `${d.file.text.slice(d.start, d.start + 80).split("\n")[0]}: ${ts.flattenDiagnosticMessageText(d.messageText, " ")}`,
    ),
  ).toEqual([]);
});
