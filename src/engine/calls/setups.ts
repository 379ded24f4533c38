// Which setups a call may depend on.
import { type Graph, isNode, NONE, settled, usedCodeOf } from "../../codec";
import { SerializationError } from "../../support/errors";
import { REACH } from "../../workers";
import type { KernelEnvironment, Setup, TaskCall } from "../tasks/task";
import { mayRunInKernel } from "./encode-options";
import { packagesOf, reachOf } from "./reach";
import { usersCode } from "./texts";

/** A shared value may hold objects of any package, and so may what is imported by a computed name. */
const mayUseAnyPackage = (graph: Graph): boolean =>
  usedCodeOf(graph).codes.some(({ hazards }) => hazards.includes("computed import")) ||
  graph.futures.some((future) => {
    const value = settled(future);
    return (
      isNode(value) && (value.tag === "future" || (value.tag === "shared" && reachOf(graph) & REACH.packages))
    );
  });

/** An assignment is of no account once the same place has been assigned again, unless a call has come between. */
function inEffect(setups: Setup[]): Setup[] {
  const later = new Set<string>();
  return setups
    .toReversed()
    .filter(({ place }) => (place ? !later.has(place) && later.add(place) : (later.clear(), true)))
    .reverse();
}

/** In their order. One that is needed may need others, which share a package with it. */
export function setupsFor(setups: Setup[], graph: Graph): Setup[] {
  if (setups.length === 0) return NONE;
  const [packages, isOpen] = [packagesOf(graph), mayUseAnyPackage(graph)];
  const seesGlobal = (name: string): boolean =>
    isOpen ||
    (reachOf(graph) & REACH.packages) !== 0 ||
    usersCode(graph).some((text) => text.includes(name) || /\bglobal(This)?\b[^.]/.test(text));
  const needed = new Set<Setup>();
  for (let count = -1; count !== needed.size;) {
    count = needed.size;
    for (const setup of setups) {
      const { global, packages: own } = setup;
      if (
        needed.has(setup) ||
        !(global ? seesGlobal(global) : !own || isOpen || own.some((file) => packages.has(file)))
      )
        continue;
      needed.add(setup);
      if (setup.text) own?.forEach((file) => packages.add(file));
    }
  }
  return inEffect(setups.filter((setup) => needed.has(setup)));
}

/** The same for code that runs in the kernel. */
export const setupsInKernel = ({ withdrawn, setupList }: KernelEnvironment, graph: Graph): Setup[] =>
  setupsFor(withdrawn.length > 0 ? [...withdrawn, ...setupList] : setupList, graph);

export const setupsOf = (call: TaskCall, graph: Graph): Setup[] =>
  mayRunInKernel(call)
    ? setupsInKernel(call.environment, graph)
    : setupsFor(call.environment.setupList, graph);

/** Says later which of these has had what it wrote moved on. */
export function watchSetups(setups: Setup[]): () => Setup | undefined {
  const watches = setups.map((setup) => setup.watch?.());
  return () => setups.find((_, at) => watches[at]?.());
}

const known = new WeakMap<Graph["named"], { setups: Setup[]; positions: number[] | undefined }>();

/** For `JobHead.setups`. Throws if one of them cannot be repeated. */
export function positionsOfSetups(
  { setupList }: KernelEnvironment,
  graph: Graph,
  name: string,
): number[] | undefined {
  if (setupList.length === 0) return undefined;
  const last = graph.futures.length === 0 && known.get(graph.named);
  if (last && last.setups === setupList) return last.positions;
  const needed = new Set(setupsFor(setupList, graph));
  const refused = [...needed].find(({ problem, isTrap }) => problem && !isTrap);
  if (refused)
    throw new SerializationError(
      `app "${name}" may depend on a setting that it cannot be given.\n${refused.problem}`,
      refused.text!,
    );
  const positions = setupList.flatMap((setup, at) => (needed.has(setup) || !setup.text ? at : []));
  known.set(graph.named, { setups: setupList, positions: positions.length > 0 ? positions : undefined });
  return known.get(graph.named)!.positions;
}
