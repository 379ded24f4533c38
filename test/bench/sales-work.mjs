// The steps of the CSV rows. They are kept apart so that no other measurement loads arquero.
import fs from "node:fs";
import { fromCSV, op } from "arquero";

export const load = (part) => fromCSV(fs.readFileSync(part.path, "utf8"));

export const group = (table) =>
  table
    .groupby("region", "product")
    .rollup({ orders: op.count(), units: op.sum("units"), cents: op.sum("cents") });

export const merge = ([first, ...others]) =>
  first
    .concat(others)
    .groupby("region", "product")
    .rollup({ orders: op.sum("orders"), units: op.sum("units"), cents: op.sum("cents") })
    .objects();

export const rehearse = () => group(fromCSV("region,product,units,cents\nnorth,tea,1,2")).numRows();
