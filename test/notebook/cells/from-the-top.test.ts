// Notebooks are edited at random, and "Run outdated cells" must then leave what a plain run from the top does.
import fs from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { expect, test } from "vitest";
import { kernelCommand } from "../../../dist/cli/setup/install.js";
import { project } from "../../helpers/folders";
import { Kernel } from "../../helpers/kernel";
import { Page } from "../../helpers/page";
import { randomFrom } from "./notebooks.mjs";

const [FIRST, COUNT] = (process.env.EDITED ?? "1 60").split(" ").map(Number);
const IN_ONE_KERNEL = 100;

const NAMES = { n: ["a", "b", "c"], list: ["xs", "ys"], box: ["p", "q"], f: ["f", "g"] };
const START =
  "var a = 1, b = 2, c = 3;\nvar xs = [1], ys = [2];\nvar p = { v: 0 }, q = { v: 1 };\nvar f = () => 0, g = f;";

/** Each takes names of every kind, a second of some, and a small number. */
const STATEMENTS = [
  ({ n, v }) => `let ${n} = ${v};`,
  ({ n, m, v }) => `${n} = ${m} * ${v} % 97;`,
  ({ n, v }) => `${n} += ${v};`,
  ({ n, m, v }) => `if (${m} > ${v}) ${n} = ${v};`,
  ({ n, f }) => `${n} = ${f}(1) % 97;`,
  ({ list, n, v }) => `let ${list} = [${n}, ${v}];`,
  ({ list, v }) => `${list} = ${list}.filter((x) => x !== ${v});`,
  ({ list, other }) => `${list} = ${other};`,
  ({ list, other }) => `${list} = [...${other}];`,
  ({ list, n }) => `${list}.push(${n});`,
  ({ list, v }) => `for (const i in ${list}) ${list}[i] *= ${v};`,
  ({ list }) => `${list}.sort((x, y) => y - x);`,
  ({ box, list }) => `let ${box} = { v: 1, list: ${list} };`,
  ({ box, v }) => `${box}.v += ${v};`,
  ({ box, v }) => `${box}.list?.push(${v});`,
  ({ box, list }) => `${box}.list = ${list};`,
  ({ box, n }) =>
    `let ${box} = new (class { #v = ${n}; get v() { return this.#v; } set v(v) { this.#v = v; } })();`,
  ({ f, n, v }) => `let ${f} = (x) => x + ${n} + ${v};`,
  ({ f, list }) => `let ${f} = (x) => ${list}.push(x);`,
  ({ f, n }) => `let ${f} = (x) => (${n} += x);`,
  ({ f, v }) => `let ${f} = (() => { let count = ${v}; return (x) => (count += x); })();`,
  ({ f, n }) =>
    `let ${f} = ((it) => () => it.next().value)((function* () { for (let i = 0; ; i++) yield i + ${n}; })());`,
  () => "g = f;",
  ({ f }) => `console.log('=', ${f}(2));`,
  ({ n, list }) => `console.log('=', ${n}, ${list}.join());`,
  ({ box }) => `console.log('=', ${box}.v, ${box}.list?.join(), ${box}.list === xs, xs === ys);`,
  ({ n }) => `process.env.EDITED_${n} = String(${n});`,
  ({ n }) => `console.log('=', process.env.EDITED_${n});`,
  ({ v }) => `let extra = ${v};`,
  () => "console.log('=', typeof extra);",
];

const STATE =
  "JSON.stringify([a, b, c, xs, ys, xs === ys, p.v, p.list, q.v, q.list, p.list === xs, q.list === ys, typeof extra, f(3), g(4)])";

/** Each cell's print, and all names at the end. Nothing, if a cell would fail. */
function fromTheTop(cells) {
  const printed = [];
  const console = {
    log: (...values) => (printed[printed.length - 1] += `${values.map(String).join(" ")}\n`),
  };
  const body = cells.map(({ text }) => `printed.push("");\n${text.replace(/^(let|var) /gm, "")}`).join("\n");
  const declared = cells.map(({ text }) =>
    Array.from(text.matchAll(/(?:^let |^var |^var .*?, )(\w+) =/gm), ([, name]) => name),
  );
  // A name cannot be used above its declaration, nor be declared twice in a cell.
  const isTwice = declared.some((names) => new Set(names).size < names.length);
  const isEarly = cells.some(({ text }) =>
    Array.from(text.matchAll(/^let (\w+) =.*/gm)).some((found) =>
      new RegExp(`\\b${found[1]}\\b|\\b[fg]\\(`).test(
        text.slice(0, found.index) + found[0].replace(/.*?=/, "").replace(/=>.*/, ""),
      ),
    ),
  );
  if (
    !cells[0]?.text.startsWith("var a") ||
    cells.slice(1).some(({ text }) => /^var /m.test(text)) ||
    /^let /m.test(cells[0].text) ||
    isTwice ||
    isEarly
  )
    return undefined;
  const run = new Function(
    "printed",
    "console",
    "process",
    `let a, b, c, xs, ys, p, q, f, g, extra;\n${body}\nreturn ${STATE};`,
  );
  return { state: run(printed, console, { env: {} }), printed };
}

async function tryNotebook(page, seed) {
  const random = randomFrom(seed);
  const pick = (list) => list[random(list.length)];
  const statement = () => {
    const [n, m, list, other, box, f] = ["n", "n", "list", "list", "box", "f"].map((kind) =>
      pick(NAMES[kind]),
    );
    return pick(STATEMENTS)({ n, m, list, other, box, f, v: 1 + random(4) });
  };
  const story = [`notebook ${seed}`];
  const told = () =>
    [...story, ...page.cells.map(({ text, last }) => `[${last?.reply.execution_count}] ${text}`)].join("\n");
  const run = async (cell) => {
    const { reply, status, tracebackText } = await page.run(cell);
    story.push(`ran [${reply.execution_count}] ${cell.text}`);
    expect(status, tracebackText + told()).toBe("ok");
  };
  const position = () => 1 + random(page.cells.length);

  // Each changes the page, and may give what the user does next.
  const EDITS = [
    (cell) => ((cell.text = statement()), random(2) && (() => run(cell))),
    (cell) => (
      (cell.text = cell.text.replace(/\b[1-4]\b/, (v) => (v % 4) + 1)),
      random(2) && (() => run(cell))
    ),
    (cell) => () => run(cell),
    () => () => run(page.cells[0]),
    (cell) => page.remove(cell),
    (cell) => (page.remove(cell), void page.cells.splice(position(), 0, cell)),
    () => {
      const added = page.add(statement(), position());
      return random(2) && (() => run(added));
    },
    (cell) => {
      const copy = page.add(cell.text, page.cells.indexOf(cell) + 1);
      return async () => (await run(copy), page.remove(copy));
    },
    (cell) => {
      const at = page.cells.indexOf(cell);
      page.remove(cell);
      cell.text.split("\n").forEach((line, n) => page.add(line, at + n));
    },
    (cell) => {
      const [next] = page.cells.splice(page.cells.indexOf(cell) + 1, 1);
      if (next) cell.text += `\n${next.text}`;
    },
  ];
  const stop = async (cell) => {
    const mark = `${page.kernel.folder}/waiting`;
    fs.writeFileSync(`${mark}-wanted`, "");
    const execution = page.kernel.submit(cell.text, cell.id);
    while (!fs.existsSync(mark)) await sleep(2);
    page.kernel.interrupt();
    cell.last = await execution.done;
    for (const file of [mark, `${mark}-wanted`]) fs.rmSync(file);
    story.push(`stopped ${cell.text}`);
    await sleep(250);
  };

  let texts;
  do
    texts = [
      START,
      ...Array.from({ length: 3 + random(4) }, () =>
        Array.from({ length: 1 + random(2) }, statement).join("\n"),
      ),
    ];
  while (!fromTheTop(texts.map((text) => ({ text }))));
  await page.open(...texts);
  story.push(`opened ${JSON.stringify(texts.slice(1))}`);
  expect(
    (await page.marks()).map(({ why }) => why),
    told(),
  ).toEqual([]);

  for (let left = 1 + random(4); left > 0 && page.cells.length > 1;) {
    const before = page.cells.map((cell) => [cell, cell.text]);
    const next = pick(EDITS)(pick(page.cells.slice(1)));
    if (!fromTheTop(page.cells)) {
      page.cells = before.map(([cell, text]) => Object.assign(cell, { text }));
      continue;
    }
    left--;
    if (typeof next === "function") await page.marks().then(next);
  }
  // Each costs a quarter of a second.
  if (random(25) === 0) {
    const cell = page.add(`xs.push(9);\nawait Promise.resolve(globalThis.pause?.());\na += 1;`, position());
    await page.marks();
    await stop(cell);
    if (random(2)) page.remove(cell);
  }

  const plain = fromTheTop(page.cells.map(({ text }) => ({ text: text.replace(/^await .*/m, "") })));
  const marks = await page.marks();
  story.push(`marked ${marks.map(({ cell, why }) => `[${cell.last?.reply.execution_count}] ${why}`)}`);
  // The rest is the value of its last statement.
  const shown = () => page.cells.map(({ last }) => last?.stdout.replace(/^(?!= ).*\n/gm, ""));
  if (marks.length === 0) expect(shown(), told()).toEqual(plain.printed);

  const ran = await page.runOutdated();
  story.push(`the button ran ${ran.map((cell) => page.cells.indexOf(cell))}`);
  expect(shown(), told()).toEqual(plain.printed);
  expect(
    (await page.marks()).map(({ why }) => why),
    told(),
  ).toEqual([]);
  expect(ran.length === 0, told()).toBe(marks.length === 0);
  expect(
    ran.filter((cell) => ran.filter((each) => each === cell).length > 2),
    told(),
  ).toEqual([]);
  const asking = page.add(`console.log(${STATE});`);
  await page.marks();
  expect((await page.run(asking)).stdout, told()).toBe(`${plain.state}\n`);
  return { cells: page.cells.length - 1, ran: ran.length };
}

const PAUSE = `Object.defineProperty(globalThis, "pause", { value: require("vm").runInThisContext(\`() => {
  const fs = process.getBuiltinModule("fs");
  if (fs.existsSync("waiting-wanted")) return (fs.writeFileSync("waiting", ""), new Promise(() => {}));
}\`) });`;

const range = (first, count) => Array.from({ length: count }, (_, at) => first + at);

async function tryInOneKernel(seeds) {
  const kernel = await Kernel.start(project(), { command: kernelCommand("jslab") });
  await kernel.run(PAUSE);
  const [page, sums] = [new Page(kernel), { cells: 0, ran: 0 }];
  for (const seed of seeds) {
    const { cells, ran } = await tryNotebook(page, seed);
    [sums.cells, sums.ran, kernel.messages.length] = [sums.cells + cells, sums.ran + ran, 0];
  }
  await kernel.stop();
  return sums;
}

const starts = range(0, Math.ceil(COUNT / IN_ONE_KERNEL)).map((at) => FIRST + at * IN_ONE_KERNEL);

test.each(starts)("notebooks from %i on", async (first) => {
  const sums = await tryInOneKernel(range(first, Math.min(IN_ONE_KERNEL, FIRST + COUNT - first)));
  // Running everything would be right too.
  expect(sums.ran).toBeLessThan(0.75 * sums.cells);
  if (process.env.EDITED) console.log(sums);
});

test.skipIf(process.env.EDITED)("an equal copy does not stand for a list that two names hold", async () => {
  expect((await tryInOneKernel([2448, 4084, 4669, 7831, 8314, 8374])).ran).toBeGreaterThan(4);
});
