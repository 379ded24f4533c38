import fs from "node:fs";
import path from "node:path";
import { scaled } from "./data-sizes.mjs";
import { range } from "./measuring.mjs";

const ROWS_IN_PART = scaled(239_000);
const REGIONS = ["north", "south", "east", "west", "central", "coast", "islands", "overseas"];
const PRODUCTS = range(200).map((i) => `product-${String(i).padStart(3, "0")}`);
const DATES = range(730).map((day) => new Date(Date.UTC(2023, 0, 1 + day)).toISOString().slice(0, 10));

/** Whole numbers under a limit, the same on every run. */
function seeded(state) {
  return (limit) => {
    state = (Math.imul(state, 1664525) + 1013904223) >>> 0;
    return Math.floor((state / 2 ** 32) * limit);
  };
}

/** Money is summed in cents, so that the totals do not depend on the order of adding. */
function writeParts(parts) {
  const [below, totals] = [seeded(1), {}];
  for (const [position, part] of parts.entries()) {
    const lines = range(ROWS_IN_PART).map((i) => {
      const [date, region, product] = [DATES, REGIONS, PRODUCTS].map((list) => list[below(list.length)]);
      const [units, price, discount] = [1 + below(20), 100 + below(19_900), below(4) / 10];
      const cents = Math.round(units * price * (1 - discount));
      const total = (totals[`${region} ${product}`] ??= { orders: 0, units: 0, cents: 0 });
      total.orders++;
      total.units += units;
      total.cents += cents;
      return [position * ROWS_IN_PART + i, date, region, product, units, price / 100, discount, cents].join();
    });
    fs.writeFileSync(part, `id,date,region,product,units,price,discount,cents\n${lines.join("\n")}\n`);
  }
  return totals;
}

/** 218 MB of sales in 16 CSV files, written on first use, and their totals by region and product. */
export function ensureSales(parent) {
  const folder = path.join(parent, `sales-${ROWS_IN_PART}`);
  const parts = range(16).map((i) => path.join(folder, `part-${i}.csv`));
  const totalsFile = path.join(folder, "totals.json");
  if (!fs.existsSync(totalsFile)) {
    fs.mkdirSync(folder, { recursive: true });
    fs.writeFileSync(totalsFile, JSON.stringify(writeParts(parts)));
  }
  return { parts, totals: JSON.parse(fs.readFileSync(totalsFile, "utf8")) };
}
