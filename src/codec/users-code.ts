// What the code in a snapshot may do with its values.
import type { Code } from "../capture/code";
import { namesIn } from "../capture/usage";
import { remember } from "../support/memo";
import { isPackageFile } from "../support/places";
import { importOf } from "./graph";
import { type Expander, packageNameOf } from "./visit";

export const codesOfUser = ({ closures }: Expander): Code[] =>
  closures.map(({ closure }) => closure.analysis.code).filter(({ script }) => !isPackageFile(script));

export const isCellKey = ({ options }: Expander): boolean =>
  options.functions === "key" && options.expand !== undefined;

const SEARCH = /\.(includes|indexOf|lastIndexOf|has|get|is)\((?!["'`\d])|\bnew (Weak)?(Set|Map)\(/;
const searching = new WeakMap<Code, boolean>();

/** Whether the user's code compares or looks up anything that may be an object. */
export const comparesObjects = (encoder: Expander): boolean =>
  codesOfUser(encoder).some((code) =>
    remember(searching, code, () => SEARCH.test(code.text) || namesIn(code.text, "paired").size > 0),
  );

/** Whether code in the snapshot can get at the other side's own copy of a package, and not only at copies of its data. */
export function importsPackage(encoder: Expander, folder: string): boolean {
  const name = packageNameOf(folder) ?? "";
  return (
    isCellKey(encoder) ||
    encoder.graph.named.some((node) => node.tag === "import" && importOf(node).module.includes(name)) ||
    encoder.closures.some(({ closure }) => closure.analysis.code.loads.some((each) => each.includes(name)))
  );
}
