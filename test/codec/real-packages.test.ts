// Popular packages, configured and used as their own docs show. Each must give what a direct call gives.
import { beforeAll, describe, expect, test } from "vitest";
import { project } from "../helpers/folders";
import { Kernel } from "../helpers/kernel";

/** A cell that imports and configures it, one that makes values, and an expression in `n`. */
const USES = {
  ajv: [
    `import Ajv from "ajv"; const ajv = new Ajv({ allErrors: true }); ajv.addFormat("even", /[02468]$/);
    ajv.addKeyword({ keyword: "short", validate: (_: boolean, text: string) => text.length < 3 });`,
    `const validate = ajv.compile({ type: "string", format: "even", short: true });`,
    `[validate(String(n)), validate.errors?.length]`,
  ],
  "big.js": [
    `import Big from "big.js"; Big.DP = 4; Big.RM = Big.roundDown;`,
    `const price = Big(2);`,
    `price.div(n + 2).toString()`,
  ],
  dayjs: [
    `import dayjs from "dayjs"; import utc from "dayjs/plugin/utc"; import timezone from "dayjs/plugin/timezone";
    dayjs.extend(utc); dayjs.extend(timezone); dayjs.tz.setDefault("America/Lima");`,
    `const epoch = 1e12;`,
    `dayjs.tz(epoch + n * 1e3).format()`,
  ],
  "d3-format": [
    `import { format, formatDefaultLocale } from "d3-format";
    const locale = formatDefaultLocale({ decimal: ",", thousands: ".", grouping: [3], currency: ["", " €"] });`,
    `const euros = format("$,.2f");`,
    `[euros(n * 1e3), format(",.1f")(n * 1e4)]`,
  ],
  "@faker-js/faker": [
    `import { faker } from "@faker-js/faker"; faker.setDefaultRefDate("2020-01-01");`,
    `const person = (seed: number) => { faker.seed(seed); return [faker.person.fullName(), faker.date.past()]; };`,
    `person(n)`,
  ],
  graphology: [
    `import Graph from "graphology";`,
    `const roads = new Graph(); roads.mergeEdge(1, 2, { km: 3 }); roads.mergeEdge(2, 3, { km: 4 });`,
    `[roads.neighbors(n), roads.getEdgeAttribute(n, n + 1, "km")]`,
  ],
  handlebars: [
    `import Handlebars from "handlebars"; Handlebars.registerHelper("twice", (x: number) => 2 * x);
    Handlebars.registerPartial("unit", "kg");`,
    `const label = Handlebars.compile("{{twice n}} {{> unit}}");`,
    `label({ n })`,
  ],
  immutable: [
    `import { Map as Table, Record as Row } from "immutable";`,
    `const Point = Row({ x: 0 }), names = Table([...Array(20).keys()].map((x) => [Point({ x }), "p" + x]));`,
    `[names.get(Point({ x: n })), names.delete(Point({ x: n })).size]`,
  ],
  "js-yaml": [
    `import * as yaml from "js-yaml";`,
    `const settings: any = yaml.load("rate: 2");`,
    `yaml.dump({ total: n * settings.rate })`,
  ],
  "logic-solver": [
    `import Logic from "logic-solver";`,
    `const solve = (least: number) => { const solver = new Logic.Solver(); solver.require(Logic.exactlyOne("a", "b"), least > 1 ? "a" : "b"); return solver.solve().getTrueVars(); };`,
    `solve(n)`,
  ],
  lodash: [
    `import _ from "lodash"; _.mixin({ double: (x: number) => 2 * x }); _.templateSettings.interpolate = /{{(.+?)}}/g;`,
    `const rows = _.range(600).map(() => ({})); for (const row of rows) _.set(row, "a.b", 1);`,
    `[(_ as any).double(n), _.template("{{n}}!")({ n }), _.sumBy(rows, "a.b")]`,
  ],
  marked: [
    `import { marked } from "marked"; marked.use({ breaks: true, renderer: { strong: ({ text }) => "<b>" + text + "</b>" } });`,
    `const page = "**a**\\nb";`,
    `marked.parse(page + n)`,
  ],
  moment: [
    `import moment from "moment"; import "moment/locale/fr"; moment.locale("fr"); moment.updateLocale("fr", { week: { dow: 3 } });`,
    `const start = moment.utc("2020-03-15");`,
    `start.clone().add(n, "month").startOf("week").format("dddd D MMMM")`,
  ],
  zod: [
    `import { z } from "zod"; z.config(z.locales.fr());`,
    `const Order = z.object({ n: z.number().max(1) }), Named = Order.describe("an order");`,
    `[Order.safeParse({ n }).error?.issues[0].message ?? "ok", z.toJSONSchema(Named).description]`,
  ],
};

/** Trying any other by hand leaves its keys as they were. These keep their last errors, their seed, or what they have compiled. */
const CHANGED_BY_USE = ["ajv", "@faker-js/faker", "handlebars"];

describe.each(Object.entries(USES))("%s", (name, [configure, make, use]) => {
  const runs = [];

  beforeAll(async () => {
    const folder = project({}, [name]);
    for (const isFirst of [true, false]) {
      const kernel = await Kernel.start(folder);
      await kernel.run(
        `import { app } from "tslab-flow";`,
        configure,
        make,
        `const use = (n: number) => ${use};`,
      );
      if (!isFirst && !CHANGED_BY_USE.includes(name)) await kernel.run("use(2)");
      const { stderr } = await kernel.run(
        "const calls = [1, 2].map(app(use, { cache: true })); await Promise.all(calls);",
      );
      const cell = await kernel.run("// @cache\nconst inCell = [1, 2].map(use);");
      const [inApp, origins, inCell, direct] = await kernel.value(
        "[await Promise.all(calls), calls.map(({ origin }) => origin), inCell, [1, 2].map(use)]",
      );
      runs.push({ inApp, origins, inCell, direct, stderr, note: cell.note });
      await kernel.stop();
    }
  });

  test("gives apps and cached cells the direct answer, before and after a restart", () => {
    for (const { inApp, inCell, direct, stderr } of runs)
      expect([inApp, inCell, stderr]).toEqual([direct, direct, ""]);
  });

  test("is reused after a restart", () => {
    const note = CHANGED_BY_USE.includes(name)
      ? /^Restored|^Not stored: it (changes|makes a setting)/
      : /^Restored/;
    expect([runs[1].origins, runs[1].note]).toEqual([["cache", "cache"], expect.stringMatching(note)]);
  });
});
