import { LRUCache } from "lru-cache";
import { currentEngine } from "../../api";
import type { CellSource } from "../../capture";
import type { Setup } from "../../engine";
import { assignEnv, currentEnv, differences, type EnvVars, realEnv } from "../../support/env-vars";
import { sha256 } from "../../support/hash";
import { remember } from "../../support/memo";
import { packageNameOf } from "../../support/paths";
import type { LocalModules } from "../cells/local-modules";
import type { Variables } from "../cells/variables";
import type { CompiledCell } from "../compiler/cell";
import type { Compiler } from "../compiler/compiler";
import type { CellFacts } from "../compiler/names";
import { type Source, tagsOf } from "../compiler/source";
import { CellFiles, versionOfFile } from "./cell-files";
import { CellOrder } from "./cell-order";
import { ENV } from "./insides";
import { NameStates } from "./name-states";
import { emptyOutline, type Outline, outlineOf } from "./outline";
import {
  type CellRecord,
  DECLARED,
  FILE,
  MODULE,
  reachedFrom,
  type Run,
  SETTING,
  tokenOfCell,
  type Version,
} from "./runs";

/** By then the reply has gone, unless the next cell has asked for the digests sooner. */
const SETTLE_MS = 30;

/** A run, with what is needed of it until its changes have been found. */
export interface Beginning {
  readonly run: Run;
  readonly outline: Outline;
  readonly source: Source;
  readonly declared: string[];
  readonly env: EnvVars;
  /** The variables that cells had assigned. */
  readonly variablesSet: Map<string, Version>;
}

const isName = (slot: string): boolean => !slot.includes(" ") && !slot.startsWith(ENV);

const moduleSlot = (name: string): string => MODULE + name.replace(/^\.\/|\.[jt]sx?$/g, "");

/** Knows what each run of a cell has read and written, and what the kernel holds now. */
export class Tracker {
  readonly order = new CellOrder(({ run }) =>
    run?.writes.forEach((version, slot) => this.names.initial.set(slot, { ...version, run: undefined })),
  );
  readonly names: NameStates;
  /** The cell whose run has not ended. */
  running?: CellRecord;
  /** In a plain tslab kernel, the cell that imported the library. Nothing is known of those before it. */
  first?: CellRecord;
  /** The versions in all slots but those of names and files. */
  private readonly slots = new Map<string, Version>();
  /** What the variables that cells have assigned were before that. */
  private readonly firstEnv = new Map<string, string | undefined>();
  private readonly sketches = new LRUCache<string, Sketch>({ max: 200 });
  private unsettled?: () => void;
  private timer?: NodeJS.Timeout;

  constructor(
    private readonly variables: Variables,
    private readonly compiler: Compiler,
    private readonly modules: LocalModules,
  ) {
    this.names = new NameStates(variables);
  }

  /** What slots hold before the first cell. */
  get initial(): Map<string, Version> {
    const ofEnv = Array.from(
      this.firstEnv,
      ([name, value]) => [ENV + name, versionOfVariable(value)] as const,
    );
    return new Map([...this.names.initial, ...ofEnv]);
  }

  /** Those that hold anything, but for files. */
  get filled(): string[] {
    return [...this.names.names, ...this.slots.keys()];
  }

  present(slot: string): Version | undefined {
    if (slot.startsWith(FILE)) return { token: versionOfFile(slot.slice(FILE.length)) };
    return isName(slot) ? this.names.known(slot) : this.slots.get(slot);
  }

  /** For a cell that is about to run. It is `compiled` unless the compiler has refused it. */
  begin({ cellId, label, typed = "" }: CellSource, compiled?: CompiledCell): Beginning {
    this.settle();
    const source = compiled?.source ?? this.compiler.read(typed);
    const outline = this.outlineOf(compiled);
    const names = source.declared.map(({ name }) => name);
    const cell = (this.running = this.order.cellFor(cellId, typed, names));
    const versionOf = (slot: string): Version | undefined =>
      isName(slot) ? this.names.versionOf(slot) : this.slots.get(slot);
    const reads = compiled?.usesEval ? [...outline.reads, ...this.variables.names] : [...outline.reads];
    const held = [
      ...outline.holds,
      ...(compiled?.inlined ?? []),
      ...outline.specifiers.filter((each) => each.startsWith("./")).map(moduleSlot),
    ];
    const pairsOf = (slots: Iterable<string>): Run["reads"] =>
      new Map(Array.from(slots, (slot) => [slot, versionOf(slot)]));
    const startingWith = (kind: string) => new Map([...this.slots].filter(([slot]) => slot.startsWith(kind)));
    const run: Run = {
      cell,
      label,
      typed,
      ending: "done",
      writes: new Map(),
      unreached: [],
      specifiers: outline.specifiers,
      reads: pairsOf(reachedFrom(reads, held, versionOf)),
      requires: pairsOf(this.requiredBy(source, compiled && outline)),
      settings: startingWith(SETTING),
      files: new CellFiles(currentEngine().settings.dir),
    };
    const declared = [...(compiled?.declared.keys() ?? [])];
    return { run, outline, source, declared, env: currentEnv(), variablesSet: startingWith(ENV) };
  }

  /** `unreached` are the names that it did not get to. `setups` are those that it has made. */
  end(beginning: Beginning, ending: Run["ending"], unreached: string[], setups: Setup[] = []): void {
    const { run, outline, source, declared } = beginning;
    Object.assign(run, { ending, unreached });
    const write = (slot: string, version: Omit<Version, "run">): void => {
      run.writes.set(slot, { ...version, run });
      this.slots.set(slot, run.writes.get(slot)!);
    };
    const { module } = tagsOf(run.typed);
    if (module) write(moduleSlot(module), { token: sha256(run.typed) });
    for (const { name, kind } of ending === "refused" || module ? [] : source.declared)
      if (!unreached.includes(name))
        write(DECLARED + name, {
          token: tokenOfCell(run.cell),
          role: /^(type|whole)$/.test(kind) ? "type" : undefined,
        });
    for (const name of this.variablesAssigned(beginning))
      write(ENV + name, versionOfVariable(realEnv()[name]));
    for (const [slot, version] of settingsMadeBy(run.cell, setups)) write(slot, version);

    // After a failure, an assignment may not have been reached.
    for (const name of ending === "done" ? [] : outline.assigns)
      if (!run.reads.has(name)) run.reads.set(name, this.present(name));
    const assigned = ending === "done" ? [...outline.assigns].filter(isName) : [];
    const given = [...declared.filter((name) => !unreached.includes(name)), ...assigned].filter((name) =>
      this.variables.exists(name),
    );
    this.unsettled = () => {
      const below = this.order.all;
      const isBelow = (cell: CellRecord): boolean => below.indexOf(cell) > below.indexOf(run.cell);
      this.names.update({ run, given, outline, isBelow });
      run.cell.run = run;
    };
    this.running = undefined;
    this.timer = setTimeout(() => this.settle(), SETTLE_MS).unref();
  }

  /** Takes the digests that the last run has left to be taken. */
  settle(): void {
    const { unsettled } = this;
    clearTimeout(this.timer);
    this.unsettled = undefined;
    unsettled?.();
    for (const { run } of this.order.all) run?.files.stampWritten();
  }

  /** A variable that a cell or its task has been seen to read. */
  noteVariables({ run, variablesSet }: Beginning, names: Iterable<string>): void {
    for (const name of names)
      if (!run.reads.has(ENV + name) && !name.includes(" ") && !name.includes("."))
        run.reads.set(ENV + name, variablesSet.get(ENV + name));
  }

  /** What a text would declare and use, as far as can be told with no run. */
  sketchOf(text: string): Sketch {
    return remember<string, Sketch>(this.sketches, `${this.variables.names.length} ${text}`, () => {
      const { source, facts } = this.compiler.sketch(text, this.variables.earlier);
      const outline = this.outlineOf(facts);
      const declared = source.declared.flatMap(({ name, kind }) =>
        kind === "type" ? DECLARED + name : [name, DECLARED + name],
      );
      return {
        outline,
        requires: this.requiredBy(source, outline),
        writes: [...declared, ...outline.assigns],
      };
    });
  }

  /** Empties a slot, or gives it what it held before the first cell. */
  reset(slot: string): void {
    const name = slot.startsWith(ENV) ? slot.slice(ENV.length) : undefined;
    if (name !== undefined) assignEnv({ [name]: this.firstEnv.get(name) });
    if (slot.startsWith(DECLARED)) this.compiler.forget(slot.slice(DECLARED.length));
    if (isName(slot)) this.names.drop(slot);
    else this.slots.delete(slot);
  }

  /** Has the local modules of a run loaded afresh, since importing them again would not undo a change to them. */
  reloadModulesOf({ specifiers }: Run): void {
    this.modules.forget(this.modules.filesUnder(specifiers));
  }

  private outlineOf(facts: CellFacts | undefined): Outline {
    return facts ? outlineOf(facts, (name) => this.variables.importOf(name)) : emptyOutline();
  }

  /** The compiler needs a declaration of each. For a cell that it has refused, any word may be the cause. */
  private requiredBy({ words, declared }: Source, outline: Outline | undefined): string[] {
    if (this.compiler.isJavaScript && outline) return Array.from(outline.assigns, (name) => DECLARED + name);
    const isNeeded = (word: string): boolean =>
      !outline || outline.mentions.has(word) || this.slots.get(DECLARED + word)?.role === "type";
    return [...words]
      .filter((word) => isNeeded(word) && !declared.some(({ name }) => name === word))
      .map((word) => DECLARED + word);
  }

  /** What a package assigns stays, since importing it again would not assign it again. */
  private variablesAssigned({ outline, env }: Beginning): string[] {
    const outright = [...outline.assigns].flatMap((slot) =>
      slot.startsWith(ENV) ? slot.slice(ENV.length) : [],
    );
    const { assignedByPackages } = currentEngine().reads;
    const names = [
      ...outright,
      ...Object.keys(differences(env, currentEnv())).filter((name) => !assignedByPackages.has(name)),
    ];
    for (const name of names) if (!this.firstEnv.has(name)) this.firstEnv.set(name, env[name]);
    return names;
  }
}

interface Sketch {
  outline: Outline;
  requires: string[];
  writes: string[];
}

const versionOfVariable = (value: string | undefined): Version => ({
  token: value === undefined ? "unset" : sha256(value),
});

/** Settings with one text share a slot, so that running the first again undoes the second. */
function settingsMadeBy(cell: CellRecord, setups: Setup[]): Map<string, Version> {
  const made = new Map<string, Version>();
  for (const { text, digest, codeDigest, packages, global, module, hasEffect } of setups) {
    if (global !== undefined || module !== undefined) continue;
    const slot = SETTING + (text ?? `setup() ${tokenOfCell(cell)}`);
    const before = made.get(slot);
    made.set(slot, {
      token: (before?.token ?? "") + (text ? codeDigest : digest),
      packages: packages?.flatMap((file) => packageNameOf(file) ?? []),
      isLasting: before?.isLasting || hasEffect,
    });
  }
  return made;
}
