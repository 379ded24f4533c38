import { existsSync } from "node:fs";
import {
  type CacheStore,
  type CallIdentity,
  CallKey,
  type Check,
  type Entry,
  explainFile,
  explainMiss,
  type FileRecord,
  KeyedModules,
  type KeyRules,
  labelsOf,
  placeOfEntry,
  relocate,
} from "../../cache";
import { afterLoading, loadImport } from "../../capture";
import {
  type Graph,
  type Identity,
  isHandle,
  mayHold,
  NONE,
  type Packed,
  packedText,
  packResult,
  unpackValue,
  withKeyParts,
} from "../../codec";
import { hasDigest, MISSING, type Watcher } from "../../io";
import type { Later } from "../../support/later";
import { warnOnce } from "../../support/log";
import { messageOf } from "../../support/text";
import type { Explanation } from "../../views/model";
import { REACH } from "../../workers";
import type { TaskFile } from "../calls/declared-files";
import { mayRunInKernel } from "../calls/encode-options";
import { templateIn } from "../calls/inputs";
import { reachOf, seesVariables } from "../calls/reach";
import { setupsOf } from "../calls/setups";
import type { Engine } from "../engine";
import { entryInAnyFormat, type KeyedCall } from "../formats/keys";
import type { Configuration } from "../settings";
import type { TaskCall } from "../tasks/task";
import { keyRules } from "./key-rules";
import { envAndArgsOf } from "./reads";
import { changeAmong, pathsOf, type TaskFiles } from "./task-files";

export type Lookup = { entry: Entry; result: Packed } | { miss: Explanation };

const NOT_CACHED: Explanation = { reason: "uncached", detail: "not cached" };
const CACHING_OFF: Explanation = { reason: "uncached", detail: "caching is off" };
export const REFRESH: Explanation = { reason: "refresh", detail: "refresh was asked for" };

export const whyUncached = ({ system }: Configuration): Explanation =>
  system.caching === false ? CACHING_OFF : NOT_CACHED;

const isOfVariable = ({ record }: Check): boolean => record.look === "variable";

export function holdsFail({ imports, identities }: Packed): boolean {
  return (
    imports.some(({ source, path: route }) => source === "library" && route[0] === "Fail") ||
    identities.some(({ value }) => typeof value === "function" && value.name === "Fail")
  );
}

/** One cached call's dealings with the store. */
export class CacheLookup implements KeyedCall {
  readonly store: CacheStore;
  readonly rules: KeyRules;
  readonly callKey: CallKey;
  readonly hasKeyParts: boolean;
  /** The input files that the key covers. */
  readonly keyedInputs: TaskFile[];
  private inputRecords: FileRecord[] = [];
  private labels?: Map<string, Identity>;
  key = "";

  constructor(
    private readonly engine: Engine,
    readonly call: TaskCall,
    readonly graph: Graph,
    private readonly files: TaskFiles | undefined,
  ) {
    this.store = engine.stores.cache;
    this.rules = keyRules(call, graph);
    const root = reachOf(graph) & REACH.packages ? withKeyParts(graph.root) : graph.root;
    this.hasKeyParts = root !== graph.root;
    this.callKey = new CallKey(
      this.hasKeyParts ? { ...graph, root } : graph,
      this.rules,
      this.hasKeyParts ? undefined : templateIn(call, graph),
    );
    const byNode = files && new Map<unknown, TaskFile>(files.inputs.map((file) => [file.node, file]));
    this.keyedInputs = byNode?.size
      ? [...this.callKey.nodes()].flatMap((node) => byNode.get(node) ?? [])
      : [];
  }

  /** Why the cache must be left alone for this call, if so. */
  static obstacle({ stores }: Engine, call: TaskCall, graph: Graph): Explanation | undefined {
    const setups = setupsOf(call, graph);
    const module = new KeyedModules(graph, setups, stores.cache).edited();
    if (module) return { reason: "code", detail: `module ${module} changed on disk` };
    const refused = mayRunInKernel(call) && setups.find(({ problem }) => problem);
    return refused
      ? { reason: "capture", detail: `the setting \`${refused.text}\` cannot be part of a key` }
      : undefined;
  }

  /** The same for calls that differ at most in the content of their files. */
  get identity(): string {
    return this.callKey.closure + this.callKey.args;
  }

  /** The same for calls that share their work if they are under way together. */
  get sharingKey(): string {
    const { call, graph, key } = this;
    // Which variables it reads is known only at its end.
    const own = seesVariables(graph, call) ? `${key} ${call.environment.id}` : key;
    return call.options.refresh ? `${own} refresh` : own;
  }

  /** Completes the key with the content of `keyedInputs`. */
  seal(inputRecords: FileRecord[]): void {
    this.inputRecords = inputRecords;
    this.key = this.callKey.withFiles(inputRecords.map((record) => record.digest));
  }

  /** What may be reused, if `verify` agrees. */
  stored(): Entry | undefined {
    return this.call.options.refresh ? undefined : entryInAnyFormat(this, this.store.get(this.key));
  }

  /** A promise only if files must be checked, or modules awaited. */
  verify(stored: Entry | undefined, watcher: () => Watcher): Later<Lookup> {
    if (!stored?.result.imports.length) return this.check(stored, watcher);
    return afterLoading(stored.result.imports, this.check.bind(this, stored, watcher)) as Later<Lookup>;
  }

  private check(stored: Entry | undefined, watcher: () => Watcher): Later<Lookup> {
    if (!stored) return { miss: this.whyAbsent() };
    const miss = this.modules()?.explain(stored);
    if (miss) return { miss };
    const isPlain = !this.files && stored.projectDir === undefined && stored.files.length === 0;
    const result = isPlain && this.link(stored);
    return result ? { entry: stored, result } : this.checkWithFiles(stored, watcher);
  }

  private checkWithFiles(stored: Entry, watcher: () => Watcher): Later<Lookup> {
    const outputs = this.files?.outputs ?? NONE;
    const here = relocate(stored, this.inputRecords.length, pathsOf(outputs));
    if (!here)
      return { miss: { reason: "new", detail: `its stored result names the folder ${stored.projectDir}` } };
    const result = this.link(here.entry);
    if (!result) return { miss: this.whyAbsent() };
    // An output in an ignored argument need not be the one that was recorded.
    const absent = outputs.find((file) => !file.url && !existsSync(file.path));
    if (absent) return { miss: explainFile({ ...absent, digest: "" }, MISSING) };
    const { entry } = here;
    let { checks } = here;
    if (checks.some(isOfVariable)) {
      const now = envAndArgsOf(this.call, this.graph);
      const changed = checks.find(
        (check) => isOfVariable(check) && !hasDigest(check.record.path, check.record.digest, now),
      );
      if (changed) return { miss: explainFile(changed.record, "") };
      checks = checks.filter((check) => !isOfVariable(check));
    }
    if (checks.length === 0) return { entry, result };
    const changing = changeAmong(this.engine, checks, this.files?.stagers, watcher);
    return changing.then((miss) => (miss ? { miss } : { entry, result }));
  }

  count(lookup: Lookup): void {
    if ("entry" in lookup) this.store.use(lookup.entry);
    else this.store.misses++;
  }

  /** `others` are the files that are not in the key but must be unchanged for a hit. */
  save(result: Packed, ms: number, others: FileRecord[]): void {
    const { name } = this.call.spec;
    try {
      const labels = new Map<Identity, string>();
      if (result.identities.length > 0) this.linkLabels().forEach((each, label) => labels.set(each, label));
      if (!result.identities.every((identity) => labels.has(identity))) {
        // From the kernel, a result only names its functions. Those that its call did not have need their code.
        const known = new Map([...labels.keys()].map((identity) => [identity.value, identity]));
        result = packResult(unpackValue(result), name, { functions: "ship", known });
        if (mayHold(result, "app")) throw new Error("it holds an app that was made while it ran");
      }
      const { text, blobs, codes, imports } = result;
      const links = result.identities.map((identity) => labels.get(identity)!);
      const files = [...this.inputRecords, ...others];
      const entry = {
        ...this.callIdentity(files),
        ...placeOfEntry(result, files),
        key: this.key,
        hasAllReads: seesVariables(this.graph, this.call) || undefined,
        packages: this.modules()?.digest(),
        ms,
        result: { text, blobs, codes, imports },
        links,
      };
      this.engine.stores.cache.put(entry, () => this.callKey.manifest());
    } catch (error) {
      warnOnce(`a result of "${name}" cannot be cached: ${messageOf(error)}`, `unstorable ${name}`);
    }
  }

  /** With a `version`, they do not count. */
  private modules(): KeyedModules | undefined {
    const { call, graph, store, rules } = this;
    return rules.version === undefined ? new KeyedModules(graph, setupsOf(call, graph), store) : undefined;
  }

  private whyAbsent(): Explanation {
    if (this.call.options.refresh) return REFRESH;
    const { owner } = this.call.scope;
    // A script is one run from its start to its end, and its later calls are compared with its earlier ones.
    const cell = owner.label === undefined ? undefined : owner;
    return explainMiss(this.store, this.callIdentity(this.inputRecords), () => this.callKey.manifest(), cell);
  }

  under(key: CallKey): Entry | undefined {
    const digests = new Map<unknown, string>(
      this.keyedInputs.map(({ node }, at) => [node, this.inputRecords[at].digest]),
    );
    return this.store.get(key.withFiles([...key.nodes()].flatMap((node) => digests.get(node) ?? [])));
  }

  private callIdentity(files: FileRecord[]): CallIdentity {
    return { app: this.call.spec.name, closure: this.callKey.closure, args: this.callKey.args, files };
  }

  linkLabels(): Map<string, Identity> {
    return (this.labels ??= labelsOf(this.graph, this.callKey, this.call.options.version !== undefined));
  }

  /** Nothing, if the result needs a class, a module or a file that is no longer there. */
  private link({ result, links }: Entry): Packed | undefined {
    if (links.length + result.imports.length + result.blobs.length + result.codes.length === 0)
      return packedText(result.text);
    const identities = links.map((label) => this.linkLabels().get(label));
    if (identities.includes(undefined)) return undefined;
    try {
      result.imports.forEach(loadImport);
      const blobs = result.blobs.map((blob) => (isHandle(blob) ? this.engine.values.borrow(blob) : blob));
      return { ...result, blobs, identities: identities as Identity[], shared: [] };
    } catch {
      return undefined;
    }
  }
}
