// Makes small notebooks at random. Their cells are both TypeScript and JavaScript, so they can be run with no kernel too.

/** `n` makes a name the cell's own, `v` is the number that an edit changes, and `use` gives an expression over earlier cells. */
const KINDS = [
  ({ n, v, use }) => [`const k${n} = ${v} + ${use()};`, `k${n}`],
  ({ n, v, use }) => [`const f${n} = (x) => x * ${v} + ${use()};`, `f${n}(2)`],
  ({ n, v, use }) => [`const c${n} = ${v} + ${use()};\nfunction g${n}(x) { return x + c${n}; }`, `g${n}(1)`],
  ({ n, v, use }) => [`const { a: a${n}, b: [b${n}] } = { a: ${use()}, b: [${v}] };`, `(a${n} - b${n})`],
  ({ n, v, use }) => [
    `class C${n} { #v = ${v}; static base = ${use()}; get sum() { return this.#v + C${n}.base + ${use()}; } }\nconst o${n} = new C${n}();`,
    `(o${n} instanceof C${n} ? o${n}.sum : NaN)`,
  ],
  ({ n, v, use }) => [
    `const make${n} = (by) => (x) => x + by;\nconst add${n} = make${n}(${v} + ${use()});`,
    `add${n}(1)`,
  ],
  // Too large to be compared, and all but one number is the same after an edit.
  ({ n, v, use }) => [
    `const big${n} = new Float64Array(50000);\nbig${n}[12345] = ${v} + ${use()};`,
    `big${n}[12345]`,
  ],
  ({ n, v, use }) => [
    `const seed${n} = ${use()};\nconst rows${n} = Array.from({ length: 20000 }, (_, i) => ({ i, x: i === 777 ? seed${n} + ${v} : i }));`,
    `rows${n}[777].x`,
    { rows: `rows${n}` },
  ],
  ({ n, v, rows }) =>
    rows && [
      `const picked${n} = ${rows}.filter((row) => row.i === 777 || row.i < ${v});`,
      `(picked${n}.at(-1) === ${rows}[777] ? picked${n}.length + picked${n}.at(-1).x : NaN)`,
    ],
  ({ n, v }) => [`const read${n} = Number(fs.readFileSync("input.txt", "utf8")) + ${v};`, `read${n}`],
  ({ n, v, use }) => [
    `fs.writeFileSync("made${n}.txt", String(${v} + ${use()}));`,
    `Number(fs.readFileSync("made${n}.txt", "utf8"))`,
  ],
  ({ n, v, use }) => [
    `const app${n} = app((x) => x + ${use()} + Number(fs.readFileSync("input.txt", "utf8")), { cache: ${n % 2 === 0} });\nconst future${n} = app${n}(${v});\nconst got${n} = await future${n};`,
    `got${n}`,
    { awaited: `(await future${n}) + (await app${n}(1))` },
  ],
  ({ n, v, use }) => [
    [
      `const list${n} = [1], table${n} = new Map(Array.from({ length: 3000 }, (_, i) => [i, { x: 0 }]));`,
      `list${n}.push(${v} + ${use()});\nconst put${n} = (into, x) => { into.get(2500).x += x; };\nput${n}(table${n}, ${v});`,
    ],
    `(list${n}.length + list${n}.at(-1) + table${n}.get(2500).x)`,
  ],
];

export function randomFrom(seed) {
  let state = seed * 2654435761;
  return (count) => {
    state = (Math.imul(state, 1103515245) + 12345) >>> 0;
    return (state >>> 8) % count;
  };
}

/** Each cell has `text()`. One that changes a value in place has the cell that makes the value as `first`. */
export function makeNotebook(random, size) {
  const [cells, expressions, offers] = [[], [], {}];
  for (let n = 0; cells.length < size; n++) {
    const kind = KINDS[random(KINDS.length)];
    const uses = [0, 1].map(() => expressions.at(-1 - random(Math.min(expressions.length, 4) || 1)) ?? "1");
    const { rows, awaited = "0" } = offers;
    const edited = { v: 1 + random(5) };
    const parts = () => {
      const left = [...uses];
      return kind({ n, v: edited.v, rows, use: () => left.pop() });
    };
    if (!parts()) continue;
    const [codes, expression, offered] = parts();
    let first;
    for (const at of [codes].flat().keys()) {
      const shown = at === [codes].flat().length - 1 ? `${expression}, ${awaited}` : '"made"';
      const cell = { id: `cell-${cells.length}`, edited, first, isCached: random(3) > 0, comment: "" };
      cell.text = () =>
        `${cell.isCached ? "// @cache\n" : ""}${cell.comment}${[parts()[0]].flat()[at]}\nconsole.log(${shown});`;
      cells.push((first = cell));
    }
    expressions.push(expression);
    Object.assign(offers, { awaited: undefined }, offered);
  }
  return cells;
}

/** What each cell prints when all run from the top as one plain function, with files in memory. */
export async function runPlainly(cells, input) {
  const files = { "input.txt": input };
  const fs = { readFileSync: (name) => files[name], writeFileSync: (name, text) => (files[name] = text) };
  const printed = [];
  const console = { log: (...values) => printed.push(`${values.join(" ")}\n`) };
  const app = (fn) => async (x) => fn(x);
  const body = cells.map((cell) => cell.text()).join("\n");
  await new (async () => {}).constructor("fs", "console", "app", body)(fs, console, app);
  return printed;
}
