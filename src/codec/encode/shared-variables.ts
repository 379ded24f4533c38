// Variables that several functions of a snapshot share.
import { types } from "node:util";
import { remember } from "../../support/memo";
import {
  codeOf,
  fieldsOfProperty,
  FIRST_SLOT,
  makeNode,
  type Node,
  PROP,
  propertiesOf,
  propsIn,
  settled,
} from "../nodes";
import { isLongText } from "../text";
import type { Encoder } from "./encoder";

/** A module that is in the snapshot itself shows its variable as an export. Returns whether it has that one. */
function exportFrom(encoder: Encoder, module: unknown, name: string, box: Node): boolean {
  const holder = encoder.nodeOf(module);
  const props = holder && propsIn(holder);
  const properties = propertiesOf(props);
  const at = properties.findIndex(({ key }) => key === name);
  if (at < 0) return false;
  const get = makeNode("import", {}, { source: "global", module: "", path: ["Reflect", "get"] });
  const value = makeNode("bound", { target: get, receiver: undefined, args: [box, "v"] });
  properties[at] = { key: name, flags: PROP.enumerable | PROP.accessor, value, setter: undefined };
  (props as Node<"props">).properties = properties.flatMap(fieldsOfProperty);
  return true;
}

type Use = { node: Node; index: number; held: unknown; module: unknown };

/** Gives one box to all the functions that share a variable which any of them assigns. */
export function shareVariables(encoder: Encoder): void {
  const { closures } = encoder;
  if (!closures.some(({ closure }) => closure.analysis.code.slots.some((slot) => slot.isWritten))) return;
  const variables = new Map<unknown, Map<string, { uses: Use[]; isWritten: boolean }[]>>();
  for (const { node, closure, values, owner } of closures) {
    const { code, declarations } = closure.analysis;
    code.slots.forEach((slot, index) => {
      const place = closure.placeOf(index);
      if (place === undefined || slot.isEarly || (node.fields[FIRST_SLOT + index] as Node)?.tag === "box")
        return;
      const instances = remember(
        remember(variables, place, () => new Map()),
        slot.name,
        () => [],
      );
      // A long string has a node for each use.
      const held = isLongText(values[index]) ? values[index] : settled(node.fields[FIRST_SLOT + index]);
      // V8 does not say which call of a function a variable belongs to. Closures are taken to share
      // one if it has the same value in both and they are not two copies of the same function.
      const isRepeatable = slot.kind === "variable" && declarations[index]!.isRepeatable;
      const fits = ({ uses }: { uses: Use[] }): boolean =>
        !isRepeatable || uses.every((use) => use.node.payload !== code && Object.is(use.held, held));
      let instance = instances.find(fits);
      if (!instance) instances.push((instance = { uses: [], isWritten: false }));
      const isExported = slot.kind === "variable" && !isRepeatable && types.isModuleNamespaceObject(owner);
      instance.uses.push({ node, index, held, module: isExported ? owner : slot.kind === "member" && place });
      instance.isWritten ||= slot.isWritten === true;
    });
  }
  for (const { uses, isWritten } of [...variables.values()].flatMap((byName) =>
    [...byName.values()].flat(),
  )) {
    if (!isWritten) continue;
    const box = makeNode("box", { value: uses[0].node.fields[FIRST_SLOT + uses[0].index] });
    const { name } = codeOf(uses[0].node).slots[uses[0].index];
    if (!uses.some(({ module }) => module && exportFrom(encoder, module, name, box)) && uses.length < 2)
      continue;
    for (const { node, index } of uses) node.fields[FIRST_SLOT + index] = box;
  }
}
