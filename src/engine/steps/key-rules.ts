import path from "node:path";
import type { KeyRules, Manifest } from "../../cache";
import {
  type Graph,
  holdsDates,
  isNode,
  type Node,
  NONE,
  partsOfCall,
  reachable,
  usedCodeOf,
} from "../../codec";
import { digestOfVariable, nameOfVariable } from "../../io";
import { remember } from "../../support/memo";
import { portablePath, PROJECT_DIR } from "../../support/paths";
import { REACH } from "../../workers";
import { OF_COMMANDS, packagesOf, reachOf } from "../calls/reach";
import { setupsOf } from "../calls/setups";
import { usersCode } from "../calls/texts";
import type { AppSpec, KernelEnvironment, SerializerSnapshot, Setup, TaskCall } from "../tasks/task";

export function modeOf({ spec, options, environment }: TaskCall, placeOf: (file: string) => string): unknown {
  if (spec.kind !== "shell") return spec.kind;
  const { cwd = ".", env = {}, stdin, stdout, stderr } = options;
  const place = (file: string): string => placeOf(path.resolve(environment.cwd, file));
  const target = (to: typeof stdout): unknown =>
    typeof to === "object"
      ? [place(to.path), to.append === true]
      : to && to !== "auto"
        ? [place(to), false]
        : to;
  const mode = [spec.kind, place(cwd), Object.entries(env).sort(), target(stdout), target(stderr)];
  return stdin === undefined ? mode : [...mode, "stdin"];
}

export const [FOLDER, ZONE, LOCALE] = ["the working folder", "process.env.TZ", "the locale"];
const USUAL_LOCALE = "en-US";
/** A use with the locale written out does not count. */
const USES_LOCALE = /\b(toLocale\w+|Intl(\.\w+)?)\b(?!\.|\(\s*["'`])|\blocaleCompare\b(?!\([^(),]*,\s*["'`])/;

export const namesLocale = (graph: Graph): boolean =>
  usersCode(graph).some((text) => USES_LOCALE.test(text)) ||
  usedCodeOf(graph).imports.some((ref) => USES_LOCALE.test(ref.path.join(".")));

const hasDates = new WeakMap<Node, boolean>();

/** A date may be made into text with no word of it in the code. */
export function seesZone(graph: Graph, kind: AppSpec["kind"]): boolean {
  if (kind === "shell" || reachOf(graph) & REACH.timeZone) return true;
  // Many calls share their function, and it may have captured much.
  const { fn } = partsOfCall(graph);
  return (
    (isNode(fn) && remember(hasDates, fn, () => [...reachable([fn])].some(holdsDates))) ||
    [...reachable([graph.root], (node) => node !== fn)].some(holdsDates)
  );
}

const [seesLocale, seesHome] = [new WeakMap<object, boolean>(), new WeakMap<object, boolean>()];

/** The parts of a call's environment that its code can see, where they are not the usual. */
export function settingsOf(
  { spec, environment }: { spec: Pick<AppSpec, "kind">; environment: KernelEnvironment },
  graph: Graph,
  setups: Setup[],
  ignored: string[] | undefined,
): Manifest {
  const { cwd, env, locale, serializerList } = environment;
  const reach = reachOf(graph) | (spec.kind === "shell" ? OF_COMMANDS : 0);
  if (
    cwd === PROJECT_DIR &&
    !(reach & REACH.variables) &&
    env.TZ === undefined &&
    locale === USUAL_LOCALE &&
    setups.length + serializerList.length === 0
  )
    return NONE;
  const settings: Manifest = [];
  const add = (name: string, digest: string): void => void settings.push({ kind: "setting", name, digest });
  if (cwd !== PROJECT_DIR && reach & REACH.folder) add(FOLDER, portablePath(cwd));
  if (env.TZ !== undefined && seesZone(graph, spec.kind)) add(ZONE, env.TZ);
  if (
    locale !== USUAL_LOCALE &&
    (reach & REACH.packages || remember(seesLocale, graph.named, () => namesLocale(graph)))
  )
    add(LOCALE, locale);
  if (
    reach & REACH.variables &&
    remember(seesHome, graph.named, () => usersCode(graph).some((text) => /\bhomedir\b/.test(text)))
  )
    add("the home folder", env.HOME ?? "");
  for (const { digest, owner, text, where, variables = NONE } of setups) {
    const subject = text
      ? { name: "the setting", where: `\`${text}\`, ${where}` }
      : { name: "setup()", where: owner.label };
    settings.push({ kind: "setting", ...subject, digest });
    // A new worker runs it with the variables of the call.
    for (const [name, before] of variables)
      if (!ignored?.includes(name)) add(nameOfVariable(name), before + digestOfVariable(name, environment));
  }
  for (const each of serializerList) if (mayMeet(each, graph)) add("serializer()", each.digest);
  return settings;
}

/** Whether a call could return a value that a serializer takes. */
function mayMeet({ shipped: { className }, packages }: SerializerSnapshot, graph: Graph): boolean {
  if (className === undefined || className in globalThis) return true;
  const used = packagesOf(graph);
  const isNamed = (node: Node): boolean =>
    node.tag === "shared" || (node.tag === "function" && node.name === className);
  return packages.some((file) => used.has(file)) || [...reachable([graph.root])].some(isNamed);
}

export function keyRules(call: TaskCall, graph: Graph): KeyRules {
  const { version, ignoreForCache, ignoreEnv } = call.options;
  return {
    name: call.spec.name,
    version,
    ignoreForCache,
    mode: modeOf(call, portablePath),
    settings: settingsOf(call, graph, setupsOf(call, graph), ignoreEnv),
  };
}
