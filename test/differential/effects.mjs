// The parts of programs that act on more than their values: on packages, on their captures, on the world. See features.mjs.

export const SETTINGS = {
  precision: ({ k }) => ({
    declare: `let digits$ = ${k + 3}; Decimal.set({ precision: digits$ });`,
    read: "new Decimal(x + 1).div(7).toString()",
    change: "Decimal.set({ precision: ++digits$ });",
    needsProcess: true,
  }),
  throughHelper: ({ k }) => ({
    declare: `const lib$ = () => Decimal, one$ = new Decimal(1); lib$().set({ precision: ${k + 4} });`,
    read: "one$.div(x + 6).toString()",
    change: "one$.constructor.set({ precision: Decimal.precision + 1 });",
    needsProcess: true,
  }),
  defaultZone: ({ k }) => ({
    declare: `const places$ = ["Asia/Tokyo", "America/Lima", "utc"]; let p$ = ${k}; luxon.Settings.defaultZone = places$[p$ % 3];`,
    read: "luxon.DateTime.fromMillis(x).toISO()",
    change: "luxon.Settings.defaultZone = places$[++p$ % 3];",
    needsProcess: true,
  }),
  keptResult: ({ k }) => ({
    declare: `let chosen$ = dayjs.locale("${["de", "fr"][k % 2]}");`,
    read: `dayjs("2020-03-15").add(x, "month").format("MMMM")`,
    change: `chosen$ = dayjs.locale(chosen$ === "de" ? "fr" : "de");`,
    needsProcess: true,
  }),
  patch: ({ k, op }) => ({
    declare: `Float64Array.prototype.toJSON = function () { return this[0] ${op} ${k}; };`,
    read: "JSON.stringify(Float64Array.of(x))",
    change: "Float64Array.prototype.toJSON = function () { return [...this]; };",
  }),
  global: ({ k }) => ({
    declare: `globalThis.shared$ = { n: ${k} };`,
    read: "globalThis.shared$.n + x",
    change: "globalThis.shared$.n++;",
  }),
};

const writing = (declare, read, reset, left) => ({ declare, read, reset, left, refusal: "out$" });

export const WRITES = {
  counter: ({ k }) => writing("let out$ = 0;", "(out$ += x)", `out$ = ${k};`, "out$"),
  map: ({ k }) => writing("const out$ = new Map();", `out$.set(x, ${k}).size`, "out$.clear();", "out$"),
  property: ({ k }) => writing("let out$ = {};", `(out$[x] = ${k})`, "out$ = {};", "out$"),
  deep: ({ k }) =>
    writing(
      "const out$ = { rows: [] }; const note$ = (n) => out$.rows.push(n);",
      `note$(x + ${k})`,
      "out$.rows.length = 0;",
      "out$",
    ),
  typed: ({ k }) => writing("const out$ = new Uint8Array(50);", `(out$[x] = ${k})`, "out$.fill(0);", "out$"),
  sorted: ({ k }) => writing("let out$;", "out$.sort()[x]", `out$ = [3, ${k}, 1];`, "out$"),
  generator: ({ k }) => ({
    ...writing("let out$;", "out$()", `out$ = seedrandom("${k}");`, "out$()"),
    needsProcess: true,
  }),
  // Using these is no write.
  expression: ({ k }) => ({
    declare: `const word$ = /[a-${"cdefg"[k]}]/g, format$ = new Intl.NumberFormat("de", { minimumFractionDigits: ${k} });`,
    read: `["abcdefg".replace(word$, x), "cab".match(word$), format$.format(x)]`,
  }),
};

const variable =
  (name, read, rest) =>
  ({ k }) => ({
    declare: `process.env.${name} = "${k}";`,
    read,
    change: `process.env.${name} ? delete process.env.${name} : (process.env.${name} = "again");`,
    ...rest,
  });

export const VARIABLES = {
  named: variable("STAGE", "process.env.STAGE"),
  secret: variable("API_TOKEN", `(({ API_TOKEN }) => API_TOKEN)(process.env)`),
  computedName: variable("DEBUG_LEVEL", `[process.env["DEBUG" + "_LEVEL"], "DEBUG_LEVEL" in process.env]`),
  listed: variable("COLOR_SPACE", `Object.entries(process.env).filter(([name]) => /^COLOR_S/.test(name))`),
  ofCommand: variable("LOW_PASS", `String(childProcess.execSync("printenv LOW_PASS || true"))`, {
    needsProcess: true,
  }),
};

const reading =
  (read, rest) =>
  ({ k }) => ({
    declare: `write("$/text", "${k}");`,
    read,
    change: `fs.appendFileSync("$/text", "x");`,
    isOnDisk: true,
    ...rest,
  });

const running = (read) => reading(read, { needsProcess: true });

export const STANDARD_LIBRARY = {
  exec: running(`(await promisify(childProcess.exec)("cat $/text")).stdout`),
  execFile: running(
    `await new Promise((done) => childProcess.execFile("cat", ["$/text"], (_, out) => done(out)))`,
  ),
  spawn: running(`await textOf(childProcess.spawn("cat", ["$/text"]).stdout)`),
  spawnSync: running(`childProcess.spawnSync("wc", ["-c", "$/text"], { encoding: "utf8" }).stdout`),
  promises: reading(`await fs.promises.readFile("$/text", "utf8")`),
  callback: reading(`await new Promise((done) => fs.readFile("$/text", (_, bytes) => done(bytes)))`),
  handle: reading(
    `await fs.promises.open("$/text").then((it) => it.readFile("utf8").finally(() => it.close()))`,
  ),
  piped: reading(
    `await textOf(fs.createReadStream("$/text").pipe(zlib.createGzip()).pipe(zlib.createGunzip()))`,
  ),
  gone: reading(`await fs.promises.readFile("$/text", "utf8").catch(({ code }) => code)`, {
    change: `fs.existsSync("$/text") ? fs.rmSync("$/text") : write("$/text", "back");`,
  }),
  streams: ({ k, op }) => ({
    declare: `const items$ = [${k}, 2];`,
    read: `await stream.Readable.from(items$).map((n) => n ${op} x).toArray()`,
    change: "items$.push(3);",
  }),
  hmac: ({ k }) => ({
    declare: `const salt$ = Buffer.from("s${k}");`,
    read: `crypto.createHmac("sha256", salt$).update(String(x)).digest("hex")`,
    change: "salt$[0]++;",
  }),
  keyObject: ({ k }) => ({
    declare: `let secret$ = crypto.createSecretKey(Buffer.from("k${k}"));`,
    read: `crypto.createHmac("sha256", secret$).update(String(x)).digest("hex")`,
    change: `secret$ = crypto.createSecretKey(Buffer.concat([secret$.export(), Buffer.of(1)]));`,
    refusal: "secret$",
  }),
  openHash: ({ k }) => ({
    declare: `const hash$ = crypto.createHash("md5").update("${k}");`,
    read: `hash$.copy().update(String(x)).digest("hex")`,
    change: `hash$.update("more");`,
    refusal: "hash$",
  }),
  zlib: ({ k }) => ({
    declare: `let packed$ = zlib.deflateSync("${k}");`,
    read: "zlib.inflateSync(packed$) + x",
    change: "packed$ = zlib.deflateSync(zlib.inflateSync(packed$) + '!');",
  }),
  fetch: ({ k }) => ({
    declare: `let page$ = ${k};`,
    read: `await (await fetch(ORIGIN + "/" + page$ + "/" + x)).text()`,
    change: "page$++;",
  }),
};
