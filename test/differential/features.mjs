// The parts that programs are made of. Each is given names of its own (`$` stands for a number), a
// literal `k` that an edit may change, and `op`, an operator that an edit may change.
// `declare` comes first, `read` is an expression in the app, whose argument is `x`, and `change` runs between calls.
// For one that writes, `reset` runs before each call and `left` is read after it. `refusal` is what an error must name.
import { SETTINGS, STANDARD_LIBRARY, VARIABLES, WRITES } from "./effects.mjs";

export const FEATURES = {
  ...SETTINGS,
  ...WRITES,
  ...VARIABLES,
  ...STANDARD_LIBRARY,
  constant: ({ k, op }) => ({ declare: `const c$ = ${k};`, read: `x ${op} c$` }),
  variable: ({ k, op }) => ({ declare: `let v$ = ${k};`, read: `v$ ${op} x`, change: "v$++;" }),
  odd: ({ k }) => ({
    declare: `let at$ = ${k}; const odd$ = [0, -0, NaN, 1n, "1", 1, null, undefined, "", "\\ud800", [], {}, [undefined], [,]]; let o$ = odd$[at$];`,
    read: "o$",
    change: "o$ = odd$[(at$ += 1) % odd$.length];",
  }),
  helper: ({ k, op }) => ({
    declare: `let h$ = (n) => n ${op} ${k}; function via$(n) { return h$(n) + 1; }`,
    read: "via$(x)",
    change: "{ const old = h$; h$ = (n) => old(n) * 2; }",
  }),
  recursion: ({ k, op }) => ({
    declare: `function even$(n) { return n <= 0 ? ${k} : odd$(n - 1); } function odd$(n) { return n ${op} even$(n - 1); }`,
    read: "even$(x + 2)",
  }),
  factories: ({ k }) => ({
    declare: `const scale$ = (k) => (n) => n * k, shift$ = (k) => (n) => n + k; const ks$ = [${k}, ${k + 1}]; let steps$ = [scale$(ks$[0]), shift$(ks$[1])];`,
    read: "steps$.reduce((n, step) => step(n), x + 10)",
    change: "ks$.reverse(); steps$ = [scale$(ks$[0]), shift$(ks$[1])];",
  }),
  pair: ({ k }) => ({
    declare: `const add$ = (k) => (n) => n * 2 + k; let first$ = add$(${k}), second$ = add$(${k + 1});`,
    read: "second$(first$(x))",
    change: "[first$, second$] = [second$, first$];",
  }),
  chosen: () => ({
    declare:
      "let pick$ = Math.floor, other$ = Math.ceil; let own$ = function up(n) { return n + 1; }, spare$ = function down(n) { return n - 1; };",
    read: "own$(pick$(x + 0.5))",
    change:
      "[own$, spare$, pick$, other$] = own$.name === 'up' ? [spare$, own$, pick$, other$] : [own$, spare$, other$, pick$];",
  }),
  setter: ({ k }) => ({
    declare: `const cell$ = (() => { let held = ${k}; return { get: () => held, set: (n) => (held = n) }; })();`,
    read: "cell$.get()",
    change: "cell$.set(cell$.get() + 3);",
  }),
  bound: ({ k, op }) => ({
    declare: `const self$ = { n: ${k} }; const b$ = function (a, n) { return this.n ${op} a + n; }.bind(self$, 2);`,
    read: "b$(x)",
    change: "self$.n++;",
  }),
  object: ({ k }) => ({
    declare: `const d$ = { a: { b: [${k}, 2] }, c: 1 }; d$.a.up = d$;`,
    read: "[d$.a.up.a.b.join(), Object.keys(d$), d$.a.up === d$]",
    change: "{ d$.a.b.push(1); const { a } = d$; delete d$.a; d$.a = a; }",
  }),
  aliases: ({ k }) => ({
    declare: `const one$ = [${k}]; let two$ = one$;`,
    read: "[one$ === two$, two$]",
    change: "two$ = two$ === one$ ? [...one$] : one$;",
  }),
  collections: ({ k }) => ({
    declare: `const key$ = {}; const m$ = new Map([[key$, ${k}], ["b", 2]]), s$ = new Set([${k}, "x"]);`,
    read: "[m$.get(key$), [...m$.keys()], s$]",
    change: "{ const [first] = s$; s$.delete(first); s$.add(first); m$.set(key$, m$.get(key$) + 1); }",
  }),
  lists: ({ k }) => ({
    declare: `const l$ = Array.from({ length: ${k * 12 + 2} }, (_, n) => n); Object.defineProperty(l$, "unit", { value: 1, writable: true });`,
    read: "[l$.unit, 1 in l$, l$.extra, l$[Symbol.for('tag')]]",
    change:
      "if (1 in l$) { delete l$[1]; l$.extra = 5; } else { l$.unit++; l$[Symbol.for('tag')] = l$.unit; }",
  }),
  bytes: ({ k }) => ({
    declare: `const all$ = new Int16Array(40).fill(${k}), part$ = all$.subarray(3, 6), text$ = Buffer.from("ab${k}"); all$.unit = 1;`,
    read: "[[...part$], all$.unit, part$.buffer === all$.buffer, String(text$)]",
    change: "all$[4]++; all$.unit++; text$[0]++;",
  }),
  builtIns: ({ k }) => ({
    declare: `const when$ = new Date(${k}e9), re$ = /${k}/g, url$ = new URL("http://localhost/${k}");`,
    read: "[when$.toISOString(), re$.lastIndex, re$.source, url$.href]",
    change: "when$.setTime(+when$ + 1); re$.lastIndex++; url$.hash += 'x';",
  }),
  classes: ({ k, op }) => ({
    declare: `class A$ { static base = 1; constructor(n) { this.n = n; } get twice() { return this.n ${op} 2; } of(n) { return n + A$.base; } }
      class B$ extends A$ { of(n) { return super.of(n) + this.twice; } } const i$ = new B$(${k});`,
    read: "[i$.of(x), i$ instanceof A$, new B$(x)]",
    change: "if (i$.n++ % 2) A$.base++; else { const n = i$.n; A$.prototype.of = () => n; }",
  }),
  levels: ({ k }) => ({
    declare: `class L$ { static LOW = new L$(); static HIGH = new L$(); } const E$ = Object.freeze({ A: {}, B: {} }); let at$ = ${k};`,
    read: "at$ % 2 ? [L$.LOW, E$.A] : [L$.HIGH, E$.B]",
    change: "at$++;",
    show: "([level, member]) => [level === L$.LOW, level === L$.HIGH, member === E$.A, member === E$.B]",
  }),
  getter: ({ k, op }) => ({
    declare: `let under$ = ${k}; const g$ = Object.create({ get n() { return under$ ${op} 2; } });`,
    read: "g$.n",
    change: "under$++;",
  }),
  closureResult: ({ k, op }) => ({
    declare: `const r$ = ${k};`,
    read: `(n) => n ${op} r$ + x`,
    show: "(fn) => fn(3)",
  }),
  errors: ({ k }) => ({
    declare: `class Bad$ extends Error { code = ${k}; }`,
    read: `new Bad$("no " + x, { cause: ${k} })`,
    show: "(error) => [error instanceof Bad$, error.message, error.code, error.cause]",
  }),
  file: ({ k }) => ({
    declare: `write("$/data", "${k}");`,
    read: `fs.readFileSync("$/data", "utf8")`,
    change: `write("$/data", String((+fs.readFileSync("$/data") + 1) % 3));`,
    isOnDisk: true,
  }),
  declared: ({ k }) => ({
    declare: `write("$/in", "${k}"); const f$ = file("$/in");`,
    read: `[f$.name, fs.readFileSync(f$.path, "utf8")]`,
    change: `fs.appendFileSync("$/in", "x");`,
    isOnDisk: true,
  }),
  wholePath: ({ k }) => ({
    declare: `write("$/in", "${k}");`,
    read: `[fs.readFileSync(path.resolve("$/in"), "utf8"), ${k} % 2 ? path.resolve("$") : ""]`,
    change: `fs.appendFileSync("$/in", "x");`,
    isOnDisk: true,
  }),
  folder: ({ k }) => ({
    declare: `fs.rmSync("$/d", { recursive: true, force: true }); write("$/d/${k}", "");`,
    read: `[fs.readdirSync("$/d"), fs.existsSync("$/d/more"), fs.statSync("$/d/${k}").size]`,
    change: `fs.existsSync("$/d/more") ? (fs.rmSync("$/d/more"), fs.appendFileSync("$/d/${k}", "x")) : write("$/d/more", "");`,
    isOnDisk: true,
  }),
  zone: ({ k }) => ({
    declare: `const zones$ = ["Asia/Tokyo", "America/Lima", "UTC"]; let z$ = ${k};`,
    read: "new Date(0).getHours()",
    change: "process.env.TZ = zones$[z$++ % 3];",
    needsProcess: true,
  }),
  cwd: ({ k }) => ({
    declare: `write("$/a/name", "a${k}"); write("$/b/name", "b"); process.chdir(path.join(HOME, "$/a"));`,
    read: `fs.readFileSync("name", "utf8")`,
    change: `process.chdir(process.cwd().endsWith("a") ? "../b" : "../a");`,
    movesAway: true,
    needsProcess: true,
  }),
  package: ({ k, op }) => ({
    declare: `let money$ = new Decimal(${k});`,
    read: `money$.plus(x ${op} 2).toString()`,
    change: "money$ = money$.div(3);",
    needsProcess: true,
  }),
};
