import { specOf } from "../../api";
import { ownerOf, rootOfSpecifier } from "../../capture";
import { digest } from "../../codec";
import { sha256 } from "../../support/hash";
import { packageNameOf } from "../../support/paths";
import { withoutMark } from "../../views/model";
import { LazyValue, type Variables } from "../cells/variables";
import { Hasher } from "./hasher";
import type { Outline } from "./outline";
import { type CellRecord, rootOf, type Run, type Sharing, type Version } from "./runs";
import { objectsIn, type Survey, surveyOf } from "./survey";

/** What was last seen of a name. */
interface State {
  version: Version;
  value: unknown;
  digest: string | undefined;
  parts: Survey["parts"];
  /** A hash of which of its objects other names had too, when it was written. */
  links: string;
  /** For an import: as its module gave it. */
  asImported?: Version;
}

/** What a run has done, as far as its text tells. */
interface Doing {
  run: Run;
  /** The names that it has declared or assigned outright. */
  given: string[];
  outline: Outline;
  /** Whether a cell stands below its own. */
  isBelow(cell: CellRecord): boolean;
}

const isObject = (value: unknown): boolean => value === Object(value) && !(value instanceof LazyValue);

/** The version that each top-level name and global holds. It finds what a run has changed by comparing digests. */
export class NameStates {
  /** The first version of those that no cell is known to have made. */
  readonly initial = new Map<string, Version>();
  /** For each name with native state, those that have met it in a run, and so may be the same thing, as a canvas and its pen are. */
  private readonly natives = new Map<string, Set<string>>();
  private readonly states = new Map<string, State>();

  constructor(private readonly variables: Variables) {}

  get names(): string[] {
    return [...this.states.keys()];
  }

  /** With no look at its value. */
  known(name: string): Version | undefined {
    return this.states.get(name)?.version;
  }

  versionOf(name: string): Version | undefined {
    if (!this.states.has(name) && this.variables.exists(name))
      this.initial.set(name, this.write(name, this.survey(name), "", undefined).version);
    return this.known(name);
  }

  digestOf(name: string): string | undefined {
    return this.states.get(name)?.digest;
  }

  private isShared(name: string): boolean {
    return this.known(name)?.sharing !== undefined;
  }

  /** It holds what it did when it was last seen. */
  private isSameValue(name: string): boolean {
    return this.states.get(name)!.value === this.variables.glance(name);
  }

  drop(name: string): void {
    this.states.delete(name);
    this.variables.remove(name);
  }

  /** Notes what a run has left in the names that it has reached, and in any that share objects with those. */
  update(doing: Doing): void {
    const { run, given, outline } = doing;
    const reached = [...run.reads.keys()].filter((name) => this.variables.exists(name));
    const surveys = new Map(Array.from(new Set([...reached, ...given]), (name) => [name, this.survey(name)]));
    const isUsed = (name: string): boolean =>
      this.hasChanged(name, surveys.get(name)!) || surveys.get(name)!.hidesChanges;
    const changed = new Set(reached.filter(isUsed));
    const over = [...changed].flatMap((name) => this.known(name)?.sharing ?? []);
    if (over.length > 0) this.addSharers(run, surveys, changed);
    if ([...changed].some((name) => this.isShared(name) && this.isSameValue(name)))
      run.spread = { over, held: new Map(Array.from(this.states, ([name, { version }]) => [name, version])) };

    this.addNativeKin(doing, surveys, changed);

    const replaced = [...given, ...changed].flatMap((name) => {
      const old = this.states.get(name);
      return old?.version.sharing && !this.isSameValue(name) ? [old.value] : [];
    });
    const written = new Set([...changed, ...given]);
    const holders = [...surveys].filter(([, { objects }]) => objects.size > 0);
    const isCode = (name: string): boolean => typeof this.variables.glance(name) === "function";
    const ofHiddenCode = [...outline.inFunctions, ...[...outline.mentions, ...given].filter(isCode)];
    const sharers = new Set<string>();
    for (const name of written) {
      const [old, survey] = [this.states.get(name), surveys.get(name)!];
      const isSameObject = old !== undefined && isObject(old.value) && this.isSameValue(name);
      // Importing a module again does not undo what has been done to it.
      if (outline.imported.has(name) && isSameObject && old.asImported) {
        run.writes.set(name, { ...old.asImported, run });
        continue;
      }
      const isInPlace = !given.includes(name) && (isSameObject || old?.value instanceof LazyValue);
      let links = linksOf(name, survey, holders, sharers);
      if (isInPlace) links += survey.hidesChanges ? `${old!.version.token} ${causeOf(run)}` : old!.links;
      if (survey.hidesCode)
        for (const used of [...ofHiddenCode, ...(isInPlace ? old!.version.uses! : [])]) survey.uses.add(used);
      const state = this.write(name, survey, links && sha256(links), run, isInPlace ? old : undefined);
      // What it is made of may be what it held before.
      if (run.reads.has(name) && survey.objects.size > 0) state.version.sharing = old?.version.sharing;
      if (outline.imported.has(name)) state.asImported = state.version;
      run.writes.set(name, state.version);
    }
    for (const [name, { parts }] of surveys)
      Object.assign(this.states.get(name)!, { value: this.variables.glance(name), parts });
    let root: Sharing | undefined;
    for (const name of sharers) {
      const own = rootOf((this.known(name)!.sharing ??= root ?? {}));
      if (own !== (root ??= own)) own.joined = root;
    }
    run.usesIdentity = changed.size > 0 || [...surveys.keys()].some((name) => this.isShared(name));
    if (replaced.length > 0) this.markHoldersOf(replaced, doing, [...surveys.keys()]);
  }

  private addNativeKin({ run, given }: Doing, surveys: Map<string, Survey>, changed: Set<string>): void {
    const kin = new Set([...surveys].flatMap(([name, { isNative }]) => (isNative ? name : [])));
    for (const name of given) this.natives.get(name)?.delete(name);
    for (const name of given) this.natives.delete(name);
    for (const name of changed) for (const other of this.natives.get(name) ?? []) kin.add(other);
    for (const name of kin) {
      const state = this.states.get(name);
      if (!surveys.has(name) && state) {
        surveys.set(name, this.survey(name));
        changed.add(name);
        run.reads.set(name, state.version);
      }
      if (surveys.get(name)?.isNative) this.natives.set(name, kin);
    }
  }

  private addSharers(run: Run, surveys: Map<string, Survey>, changed: Set<string>): void {
    for (const [name, { version }] of this.states) {
      const survey = version.sharing && !surveys.has(name) && this.survey(name);
      if (!survey || !this.hasChanged(name, survey)) continue;
      surveys.set(name, survey);
      changed.add(name);
      run.reads.set(name, version);
    }
  }

  /** A name further down that holds objects which a run has just replaced would, from the top, hold the new ones. */
  private markHoldersOf(replaced: unknown[], { run, isBelow }: Doing, present: string[]): void {
    const below = [...this.states].filter(
      ([, { version }]) => version.sharing && version.run && isBelow(version.run.cell),
    );
    if (below.length === 0) return;
    const lost = objectsIn(replaced);
    const own = present.filter((name) => this.packageOf(name) === undefined);
    for (const kept of objectsIn(own.map((name) => this.variables.glance(name))).keys()) lost.delete(kept);
    for (const [, state] of below) {
      const holds =
        isObject(state.value) && [...objectsIn(state.value).keys()].some((each) => lost.has(each));
      if (holds)
        state.version = { ...state.version, token: `stale ${state.version.token}`, how: "stale", run };
    }
  }

  private hasChanged(name: string, { digest, parts }: Survey): boolean {
    const [old, value] = [this.states.get(name), this.variables.glance(name)];
    if (old?.value instanceof LazyValue) return value !== old.value && digest !== old.value.digest;
    if (!old || old.digest !== digest) return true;
    // An import follows its module when that is loaded again.
    return (
      !old.asImported && (!Object.is(old.value, value) || parts.some((part, at) => part !== old.parts[at]))
    );
  }

  /** What is done to a package's own objects is followed as its settings. */
  private packageOf(name: string): string | undefined {
    const { specifier } = this.variables.importOf(name) ?? {};
    if (specifier !== undefined && rootOfSpecifier(specifier) !== "other")
      return /^(@[^/]+\/)?[^/]+/.exec(specifier)![0];
    const value = this.variables.glance(name);
    const ref = isObject(value) ? ownerOf(value) : undefined;
    return ref && (ref.source === "file" ? packageNameOf(ref.module) : ref.module);
  }

  private survey(name: string): Survey {
    const [value, owner] = [this.variables.glance(name), this.packageOf(name)];
    if (value instanceof LazyValue)
      return { ...surveyOf(undefined), digest: value.digest ?? digest(value.root) };
    if (owner !== undefined) {
      const what = this.variables.importOf(name) ?? ownerOf(value);
      return { ...surveyOf(JSON.stringify(what)), packages: new Set([owner]) };
    }
    try {
      return surveyOf(value);
    } catch {
      // It is too large, or some getter of a native object has thrown.
      return { ...surveyOf(Math.random()), hidesCode: true, hidesChanges: true };
    }
  }

  private write(name: string, survey: Survey, links: string, run: Run | undefined, before?: State): State {
    const value = this.variables.glance(name);
    const { digest, parts } = survey;
    const version: Version = {
      ...{ run, token: `${digest} ${links}`, uses: [...survey.uses], packages: [...survey.packages] },
      how: before && "in place",
      hasIdentity: survey.objects.size > 0,
      role: typeof value === "function" ? (specOf(value) ? "app" : "helper") : undefined,
    };
    const state = { version, value, digest, parts, links, asImported: before?.asImported };
    this.states.set(name, state);
    return state;
  }
}

/** The same for runs of one text on the same values. */
const causeOf = ({ typed, reads }: Run): string =>
  withoutMark(typed) + Array.from(reads.values(), (version) => version?.token).join();

/** Says which objects of a name the others have too: `b = a` is not `b = [...a]`. Adds those that may share any to `sharers`. */
function linksOf(name: string, own: Survey, others: [string, Survey][], sharers: Set<string>): string {
  const links: string[] = [];
  for (const [other, { objects, isPartial }] of own.objects.size > 0 ? others : []) {
    if (other === name) continue;
    const pairs = new Hasher();
    const [fewer, more] = own.objects.size <= objects.size ? [own.objects, objects] : [objects, own.objects];
    for (const [object, number] of fewer)
      if (more.has(object)) [number, more.get(object)!].forEach((each) => pairs.word(each));
    if (pairs.length > 0) links.push(`${other} ${pairs.digest}`);
    if (pairs.length > 0 || isPartial || own.isPartial) sharers.add(name).add(other);
  }
  return links.sort().join();
}
