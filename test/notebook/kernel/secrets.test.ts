import fs from "node:fs";
import path from "node:path";
import { expect, test } from "vitest";
import { isSecret } from "../../../dist/support/secrets.js";
import { project } from "../../helpers/folders";
import { IMPORT_ALL, Kernel } from "../../helpers/kernel";
import { cli } from "../../helpers/processes";

const KEY = 'sk-test/4f"9a7c1e-ünique';
const STEM = "9a7c1e";

const filesWith = (folder, text) =>
  fs.readdirSync(folder, { recursive: true }).filter((name) => {
    const file = path.join(folder, name);
    return (
      fs.statSync(file).isFile() &&
      ["utf8", "utf16le"].some((encoding) => fs.readFileSync(file).includes(text, 0, encoding))
    );
  });

test.each([
  ["apiKey", "x", true],
  ["PGPASSWORD", "x", true],
  ["client_secret", "x", true],
  ["x-api-key", "x", true],
  ["HF_TOKEN", "hf_abcdefgh", true],
  ["STRIPE_KEY", "rk_12345678", true],
  ["token", "something", false],
  ["sortKey", "created_at", false],
  ["PASSWORD_FILE", "/run/secret", false],
  ["author", "A. N. Other 2", false],
  ["TOKENIZERS_PARALLELISM", "false-12345", false],
])("%s = %s is a secret: %s", (name, value, expected) => expect(isSecret(name, value)).toBe(expected));

test("no view, traceback, log, report or history has a secret, and tasks get it whole", async () => {
  const kernel = await Kernel.start(project(), { env: { X_API_KEY: KEY } });
  await kernel.run(`${IMPORT_ALL} configure({ log: ".tslab-flow/log.json" });
    const made = (tail: string) => ["9a7c", "1e", tail].join("");
    const ask = app((prompt: string, given: any) => { console.log("with", JSON.stringify(given)); throw Object.assign(new Error("refused " + JSON.stringify(given)), { given }); }, { label: (_, given) => "as " + given });`);
  for (const code of [
    `await ask("hi", process.env.X_API_KEY)`,
    `await ask("hi", "x".repeat(190) + process.env.X_API_KEY)`,
    `await ask("hi", { url: "https://example.test/?k=" + encodeURIComponent(process.env.X_API_KEY) })`,
    `await ask("hi", { headers: { authorization: made("-field") } })`,
    `let dbPassword = ""; dbPassword = made("-variable"); await ask("hi", ["Bearer " + dbPassword])`,
    `const config = { service: { accessToken: made("-nested") } }; await ask("hi", config.service.accessToken)`,
    `await app((prompt: string, apiKey: string) => { throw new Error("bad " + apiKey); })("hi", made("-parameter"))`,
    "await bashApp((given: string) => sh`echo ${given} >&2; nosuch ${given}`)(process.env.X_API_KEY)",
  ])
    expect((await kernel.attempt(code)).tracebackText, code).toContain("***");
  expect(
    await kernel.value("app((given: string) => given)(process.env.X_API_KEY).then((text) => text.length)"),
  ).toBe(KEY.length);
  expect((await kernel.run("({ header: process.env.X_API_KEY })")).stdout).toBe("{ header: '***' }\n");
  await kernel.stop();
  expect(
    kernel.messages
      .filter(({ type }) => type !== "execute_input")
      .map((each) => JSON.stringify(each))
      .filter((text) => text.includes(STEM)),
  ).toEqual([]);
  expect((await cli(kernel.folder, ["report", "--out", ".tslab-flow/report.html"])).code).toBe(0);
  expect(filesWith(path.join(kernel.folder, ".tslab-flow"), STEM)).toEqual([]);
});

test("a stored result or cell refers to the variable, and holds only while that has its value", async () => {
  const folder = project();
  const visit = async (key) => {
    const kernel = await Kernel.start(folder, { env: { X_API_KEY: key } });
    await kernel.run(IMPORT_ALL, `configure({ ignoreEnv: ["X_API_KEY"] })`);
    const { note } = await kernel.run(
      `// @cache\nconst settings = { header: "Bearer " + process.env.X_API_KEY }; console.log(settings.header);`,
    );
    const got = await kernel.value(`(async () => {
      const future = app(() => { const key = process.env.X_API_KEY; return { key, long: "-".repeat(3e6) + key, rows: Array.from({ length: 5000 }, (_, n) => ({ n, key })) }; }, { cache: true })();
      const { key, long, rows } = await future;
      return [future.origin, settings.header.slice(7), key, long.slice(3e6), rows[4999].key];
    })()`);
    await kernel.stop();
    expect(filesWith(path.join(folder, ".tslab-flow"), STEM)).toEqual([]);
    return [note.startsWith("Restored"), ...got];
  };
  expect(await visit(KEY)).toEqual([false, "ran", KEY, KEY, KEY, KEY]);
  expect(await visit(KEY)).toEqual([true, "cache", KEY, KEY, KEY, KEY]);
  const other = `${KEY}-2`;
  expect(await visit(other)).toEqual([false, "ran", other, other, other, other]);
});
