import type { AnyFunction } from "../../capture";
import { isFrom } from "./adapter";

/** Each process counts for itself, so two of them would hand out the same values. */
export const isCounter = (fn: AnyFunction): boolean =>
  fn.name === "uniqueId" && isFrom(fn, /node_modules[\\/](lodash|underscore|es-toolkit)/);
