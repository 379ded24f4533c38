import { createHook } from "node:async_hooks";
import { currentEngine, timesCounted } from "../../api";
import { importOf } from "../../codec";
import { type Owner, tracedOwner } from "../../engine";
import { callersOf } from "../../support/callers";
import { currentEnv, differences } from "../../support/env-vars";
import { isLibraryFile, isPackageFile } from "../../support/paths";
import { plural } from "../../views/format";
import { jobContext } from "../../workers";
import type { CellFacts } from "../compiler/names";
import type { CellKey } from "./key";

export const MOVE = "Move that to a cell that is not cached.";

/** What these give or do is no matter of their arguments. */
const OF_THE_SESSION =
  /^(events|cache|tasks|lastFailure|retryFailed|timeline|outdated|shutdown|configure|setup|serializer)$/;

/** Why a cell cannot be stored, if its code tells that. */
export function effectInCode({ graph, setups }: CellKey, cell: CellFacts): string | undefined {
  if (cell.usesEval) return `it uses \`eval\`, which may read any name. ${MOVE}`;
  const ownImports = Array.from(cell.mentions.values(), ({ name }) => cell.declared.get(name)?.from);
  const imports = graph.named.filter(({ tag }) => tag === "import").map(importOf);
  const used = [
    ...imports.flatMap(({ source, path }) => (source === "library" ? path.slice(0, 1) : [])),
    ...ownImports.flatMap((from) => (from?.specifier === "tslab-flow" && from.key) || []),
  ].find((name) => OF_THE_SESSION.test(name));
  if (used && /^(configure|setup|serializer)$/.test(used))
    return `it configures tslab-flow, with ${used}(). ${MOVE}`;
  if (used) return `it uses \`${used}\`, which is about this kernel and not about values. ${MOVE}`;
  const refused = setups.find(({ problem }) => problem);
  return (
    refused && `it may depend on \`${refused.text}\` (${refused.where}), whose value cannot be part of a key.`
  );
}

/** A look at all that belongs to the kernel, by what to call a change of it. */
function stateOfKernel(): Map<string, unknown> {
  const engine = currentEngine();
  const { serializerList } = engine.environments.now(true);
  const library = [engine, engine.settings.system, engine.settings.defaults, ...serializerList];
  return new Map<string, unknown>([
    ...library.map((part, at) => [`the settings of tslab-flow${" ".repeat(at)}`, part] as const),
    ["the working folder", process.cwd()],
  ]);
}

const LASTING: Record<string, string> = {
  Timeout: "a timer",
  TCPSERVERWRAP: "a server",
  PROCESSWRAP: "a program",
};

type Timer = { _destroyed?: boolean; hasRef?(): boolean };

/** Watches a run for what a hit would not do again. The function that it returns ends that, and says what it found. */
export function watchEffects(owner: Owner): () => string | undefined {
  const [before, env, count] = [stateOfKernel(), currentEnv(), timesCounted()];
  const started = new Map<Timer, string>();
  const hook = createHook({
    init: function init(_id, type, _trigger, resource: Timer) {
      if (type === "PROMISE" || !(type in LASTING) || tracedOwner() !== owner || jobContext.getStore())
        return;
      const caller = callersOf(init, 10).find((file) => file !== "" && !file.startsWith("node:"));
      if (caller && !isLibraryFile(caller) && !isPackageFile(caller)) started.set(resource, LASTING[type]);
    },
  }).enable();
  return () => {
    hook.disable();
    const set = currentEngine().environments.setups.find(
      (each) => each.owner === owner && !each.module && !each.place?.startsWith("import"),
    );
    if (set)
      return `it ${set.text ? `makes a setting, with \`${set.text}\`` : "configures tslab-flow"}. ${MOVE}`;
    if (timesCounted() !== count) return `it takes values from a package's counter, with uniqueId(). ${MOVE}`;
    const after = stateOfKernel();
    const [variable] = Object.keys(differences(env, currentEnv()));
    const changed = [...before.keys(), ...after.keys()].find(
      (name) => !Object.is(before.get(name), after.get(name)),
    );
    if (variable || changed) return `it changes ${changed?.trim() ?? `process.env.${variable}`}. ${MOVE}`;
    const running = currentEngine()
      .tasks.underWay.values()
      .filter(({ call }) => call.scope.owner === owner);
    if (running.length > 0)
      return `it leaves ${plural(Math.max(1, running.filter(({ isHidden }) => !isHidden).length), "task")} running. Await every future in the cell, or move the calls to one that is not cached.`;
    const left = [...started].find(([each]) => each._destroyed !== true && each.hasRef?.() === true);
    return (
      left && `it leaves ${left[1]} running. End that in the cell, or move it to one that is not cached.`
    );
  };
}
