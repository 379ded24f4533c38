// Finds an entry under the key that an earlier release made for the same call.
import { type CacheStore, CallKey, type Entry, type KeyRules, type Manifest } from "../../cache";
import { expanded, type Graph, isCompact, type Node, partsOfCall, reachable } from "../../codec";
import { INITIAL_ENV } from "../../support/env-vars";
import { templateIn } from "../calls/inputs";
import { reachOf } from "../calls/reach";
import { FOLDER, LOCALE, modeOf, namesLocale, ZONE } from "../steps/key-rules";
import type { TaskCall } from "../tasks/task";
import { isKeyedByPlace, mayHaveReadUnseen, trustsLegacyEntry } from "./staleness";

export interface KeyedCall {
  readonly store: CacheStore;
  readonly call: TaskCall;
  readonly graph: Graph;
  readonly rules: KeyRules;
  readonly callKey: CallKey;
  /** An adapter stands for some object in today's key. */
  readonly hasKeyParts: boolean;
  /** What is stored under another key for the same files. */
  under(key: CallKey): Entry | undefined;
}

/** The rules of format 1, which had whole paths and no environment. Nothing if their key could be wrong. */
function legacyKeyRules(call: TaskCall, graph: Graph, rules: KeyRules): KeyRules | undefined {
  if (partsOfCall(graph).stdin.length > 0) return undefined;
  const hasPlace = isKeyedByPlace(call, graph);
  const isHarmless = ({ name, digest }: Manifest[number]): boolean =>
    name === FOLDER
      ? hasPlace
      : name === LOCALE
        ? !namesLocale(graph)
        : name === ZONE && digest === INITIAL_ENV.TZ;
  if (!hasPlace && rules.settings.length === 0) return rules;
  if (!rules.settings.every(isHarmless)) return undefined;
  const placeOf = (file: string): string => file;
  return { ...rules, mode: modeOf(call, placeOf), settings: [], placeOf };
}

/** A call as format 1 hashed it. The call itself if that is the same, or is too large ever to have been stored. */
function withOrdinaryNodes(call: Graph): Graph {
  const mayBeCompact = (node: Node): boolean => isCompact(node) || node.tag === "shared";
  try {
    return [...reachable([call.root])].some(mayBeCompact) ? { ...call, root: expanded(call.root) } : call;
  } catch {
    return call;
  }
}

/** Earlier releases had no adapters, and hashed all of an object. Links are places in the key, so they would not fit. */
function underWholeKey(keyed: KeyedCall): Entry | undefined {
  const entry = keyed.hasKeyParts ? keyed.under(new CallKey(keyed.graph, keyed.rules)) : undefined;
  return entry?.links.length === 0 ? entry : undefined;
}

/** Format 1 had other rules for paths, and only ordinary nodes. */
function underKeyOfFormat1(keyed: KeyedCall): Entry | undefined {
  const { call, graph, store, callKey } = keyed;
  const rules = legacyKeyRules(call, graph, keyed.rules);
  if (!rules) return undefined;
  const plain = store.hasLegacyEntries(call.spec.name, callKey.closure) ? withOrdinaryNodes(graph) : graph;
  if (plain === graph && rules === keyed.rules) return undefined;
  const entry = keyed.under(new CallKey(plain, rules, plain === graph ? templateIn(call, graph) : undefined));
  // A newer entry under that key is of a call in the usual environment.
  return entry?.isLegacy ? entry : undefined;
}

/** The entry of a call in any format, unless it could be stale. `found` is what today's key has. */
export function entryInAnyFormat(keyed: KeyedCall, found: Entry | undefined): Entry | undefined {
  const { call, graph } = keyed;
  const entry = found ?? underWholeKey(keyed) ?? underKeyOfFormat1(keyed);
  if (!entry || (!entry.hasAllReads && mayHaveReadUnseen(entry, graph, call))) return undefined;
  if (!entry.isLegacy || (call.spec.kind === "function" && reachOf(graph) === 0)) return entry;
  return trustsLegacyEntry(entry, call, graph) ? entry : undefined;
}
