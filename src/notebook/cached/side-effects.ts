import { createHook } from "node:async_hooks";
import { currentEngine, timesCounted } from "../../api";
import { importOf } from "../../codec";
import { type Owner, tracedOwner } from "../../engine";
import { callersOf } from "../../support/callers";
import { currentEnv, differences } from "../../support/env-vars";
import { haveSameItems } from "../../support/lists";
import { isLibraryFile, isPackageFile } from "../../support/paths";
import { plural } from "../../views/format";
import { jobContext } from "../../workers";
import type { CellKey } from "./key";

export const MOVE = "Move that to a cell that is not cached.";

/** What these give or do is no matter of their arguments. */
const OF_THE_SESSION =
  /^(events|cache|tasks|lastFailure|retryFailed|timeline|outdated|shutdown|configure|setup|serializer)$/;

/** Why a cell cannot be stored, if its code tells that. */
export function effectInCode({ graph, setups, subject }: CellKey): string | undefined {
  const cell = subject.compiled;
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

function settingsOfLibrary(): unknown[] {
  const engine = currentEngine();
  const { system, defaults } = engine.settings;
  return [engine, system, defaults, ...engine.environments.now(true).serializerList];
}

const LASTING: Record<string, string> = {
  Timeout: "a timer",
  TCPSERVERWRAP: "a server",
  PROCESSWRAP: "a program",
};

type Timer = { _destroyed?: boolean; hasRef?(): boolean };

/** Watches a run for what a hit would not do again. The function that it returns ends that, and says what it found. */
export function watchEffects(owner: Owner): () => string | undefined {
  const [settings, folder, env, count] = [settingsOfLibrary(), process.cwd(), currentEnv(), timesCounted()];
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
    if (!haveSameItems(settings, settingsOfLibrary()))
      return `it changes the settings of tslab-flow. ${MOVE}`;
    if (folder !== process.cwd()) return `it changes the working folder. ${MOVE}`;
    const [variable] = Object.keys(differences(env, currentEnv()));
    if (variable) return `it changes process.env.${variable}. ${MOVE}`;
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
