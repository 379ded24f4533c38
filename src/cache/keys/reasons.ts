import { MISSING, nameOfVariable } from "../../io";
import { remember } from "../../support/memo";
import { displayPath } from "../../support/paths";
import type { Explanation } from "../../views/model";
import type { CallIdentity, FileRecord } from "../entry";
import type { CacheStore } from "../store/store";
import { definerOf, type Dependency, isDefinedBy, type Manifest } from "./manifest";

const [MOST_NAMED, MOST_TOLD] = [3, 1000];

export function listed(phrases: string[]): string {
  const distinct = [...new Set(phrases)];
  const more = distinct.length - MOST_NAMED;
  return distinct.slice(0, MOST_NAMED).join("; ") + (more > 0 ? `; and ${more} more` : "");
}

function phrase({ kind, name, where, digest }: Dependency): string {
  if (kind === "setting") return `${name}${where ? `, ${where},` : ""} changed`;
  if (kind === "module") return `module ${name} changed`;
  if (kind === "app" && where === undefined) return `the version is now ${digest}`;
  return `${name ? `${kind} \`${name}\`` : `a ${kind} that it reaches`}${where ? `, ${where},` : ""} changed`;
}

function explainManifests(before: Manifest | undefined, now: Manifest): Explanation {
  const sign = ({ kind, name, digest }: Dependency): string => `${kind} ${name} ${digest}`;
  const old = new Set(before?.map(sign));
  const oldNames = new Set(before?.map(({ name }) => name));
  const fresh = before ? now.filter((dependency) => !old.has(sign(dependency))) : [];
  // What is only newly used is a consequence of an edit to its user.
  const edited = fresh.filter(
    ({ kind, name }) => kind === "module" || kind === "setting" || kind === "app" || oldNames.has(name),
  );
  const changed = edited.length > 0 ? edited : fresh;
  if (changed.length === 0)
    return { reason: "code", detail: "something that it imports or captures changed" };
  return {
    reason: changed.every(({ kind }) => kind === "value" || kind === "setting") ? "capture" : "code",
    detail: listed(changed.map(phrase)),
  };
}

/** Why a file that is not as it was recorded makes a task run again. */
export function explainFile(record: FileRecord, digest: string): Explanation {
  if (record.look === "variable")
    return { reason: "capture", detail: `${nameOfVariable(record.path)} changed` };
  const name = record.url ?? displayPath(record.path);
  const what = digest === MISSING ? "is missing" : record.digest === MISSING ? "has appeared" : "changed";
  return record.role === "input"
    ? { reason: "file", detail: `${name} ${what}` }
    : { reason: "output", detail: `output ${name} ${what}` };
}

function explainNewCall(
  store: CacheStore,
  { app, closure }: CallIdentity,
  manifest: () => Manifest,
): Explanation {
  if (store.manifest(app, closure)) return { reason: "argument", detail: "new arguments" };
  // Making a manifest takes time, which a first run is spared.
  const latest = store.latestManifest(app) && store.latestManifest(app, definerOf(manifest()));
  return latest ? explainManifests(latest, manifest()) : { reason: "new", detail: "no earlier result" };
}

/** What the first new call of each app in a run was told. Its result makes no earlier one for the others. */
const toldInRun = new WeakMap<object, Map<string, Explanation>>();

/** Says why a call is not in the store, by comparing it with the most alike call that is. `run` stands for the cell that made it. */
export function explainMiss(
  store: CacheStore,
  call: CallIdentity,
  manifest: () => Manifest,
  run?: object,
): Explanation {
  const last = store.lastCall(call);
  if (last?.closure === call.closure) {
    const changed = call.files.filter(({ digest }, position) => last.files[position]?.digest !== digest);
    if (changed.length === 0) return { reason: "new", detail: "its stored result is gone or cannot be used" };
    return { reason: "file", detail: listed(changed.map((file) => explainFile(file, file.digest).detail)) };
  }
  const before = last && store.manifest(call.app, last.closure);
  if (last && isDefinedBy(before ?? [], definerOf(manifest()))) return explainManifests(before, manifest());
  const told = run ? remember(toldInRun, run, () => new Map()) : new Map<string, Explanation>();
  if (told.size > MOST_TOLD) told.clear();
  return remember(told, `${call.app}\0${call.closure}`, () => explainNewCall(store, call, manifest));
}
