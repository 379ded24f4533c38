import { type AnyFunction, definingScript, partsOfProxy } from "../../capture";
import { isFrom } from "./adapter";
import type { Serializer } from "./serializers";

type Polars = { serialize(format: string): Buffer };

const KINDS = Object.entries({ _df: "DataFrame", _s: "Series", _ldf: "LazyDataFrame", _expr: "Expr" });
const FOLDER = /^.*node_modules[\\/]nodejs-polars(?=[\\/])/;

const kindOf = (shown: object): string | undefined => KINDS.find(([key]) => Object.hasOwn(shown, key))?.[1];

export const isOfPolars = (shown: object): boolean =>
  Object.hasOwn(shown, "serialize") &&
  kindOf(shown) !== undefined &&
  isFrom((shown as Polars).serialize, FOLDER);

export const polars: Serializer = {
  matches: (_, shown) => isOfPolars(shown),
  recipe(value) {
    const { serialize } = value as Polars;
    const kind = kindOf(partsOfProxy(value)?.[0] ?? value)!;
    const library = require(FOLDER.exec(definingScript(serialize)!)![0]) as Record<
      string,
      { deserialize: AnyFunction }
    >;
    return [library[kind].deserialize, serialize("bincode"), "bincode"];
  },
};
