import { randomUUID } from "node:crypto";
import { sourceOf } from "../../capture";
import { sha256 } from "../../support/hash";
import { remember } from "../../support/memo";
import type { CellFiles } from "../cached/cell-files";
import { LazyValue, type Variables } from "../cells/variables";
import type { CompiledCell } from "../compiler/cell";
import { changedAt, type Flow, type Part } from "./flow";
import { type Outline, outlineOf } from "./outline";
import type { Definition, Run } from "./records";
import { noteDeclared, type Sample, sampleOf } from "./sample";
import { sliceOf } from "./slice";

/** With no ids, a front end's cells cannot all be told to be runs of the same. */
const MOST_RUNS = 2000;

type Reached = Map<string, Definition>;

/** What a run found when it began. */
export interface Beginning {
  run: Run;
  outline: Outline;
  declared: string[];
  reached: Reached;
  samples: Map<string, Sample>;
  signatures: Map<string, string>;
}

const newDefinition = (name: string, run?: Run): Definition => ({
  ...{ name, run, provenance: "", initial: "" },
  ...{ changes: [], reaches: [], effects: [], parts: [] },
});

const isExact = ({ isWhole, hasCode }: Sample): boolean => isWhole && !hasCode;

/** Knows which run gave each name its value, and what each run has read. Its work does not grow with the size of values. */
export class DependencyGraph {
  /** The latest run of each cell, oldest first. */
  readonly runs = new Set<Run>();
  readonly changers: Flow["changers"] = new Map();
  private readonly definitions = new Map<string, Definition>();
  private lastSerial = 0;

  constructor(readonly variables: Variables) {}

  definitionOf(name: string): Definition {
    return remember(this.definitions, name, () => {
      const [definition, value] = [newDefinition(name), this.variables.glance(name)];
      for (const [, used] of typeof value === "function"
        ? sourceOf(value).matchAll(/\bexports\.([\w$]+)/g)
        : [])
        if (this.variables.has(used)) definition.reaches.push(used);
      return definition;
    });
  }

  /** The same for the same value: by all of it if it is small data, and otherwise by a sample and by how it was made. */
  signatureOf(name: string, sample = this.sampleOf(name)): string {
    if (isExact(sample)) return sample.hash;
    const { provenance, changes } = this.definitionOf(name);
    return sha256([sample.hash, provenance, ...changes.map((change) => change.provenance)].join());
  }

  begin(cell: Pick<Run, "label" | "id" | "typed">, compiled: CompiledCell, files: CellFiles): Beginning {
    const outline = outlineOf(compiled, this.changers);
    const run: Run = {
      ...cell,
      ...{ serial: ++this.lastSerial, files, setups: [], isOver: false },
      ...{ readings: new Map(), definitions: new Map(), ancestors: new Set() },
    };
    for (const old of this.runs) {
      if (!isSameCell(old, run, outline) && this.runs.size < MOST_RUNS) continue;
      if (isSameCell(old, run, outline)) old.successor = run;
      this.runs.delete(old);
    }
    this.runs.add(run);
    const { names, kept } = sliceOf(outline, outline.statements);
    const reached = this.reach(names, [...kept, ...compiled.inlined]);
    for (const name of outline.locals) reached.delete(name);
    const samples = new Map([...reached.keys()].map((name) => [name, this.sampleOf(name)]));
    const signatures = new Map([...samples].map(([name, sample]) => [name, this.signatureOf(name, sample)]));
    return { run, outline, declared: [...compiled.declared.keys()], reached, samples, signatures };
  }

  /** `unreached` are the names that it failed before. `provenances` are those that a restored cell was stored with. */
  end(beginning: Beginning, unreached: string[], provenances?: Record<string, string>): void {
    const { run, outline, reached } = beginning;
    const assigned = outline.statements
      .flatMap(({ defines }) => [...defines])
      .filter((name) => !outline.locals.has(name) && !reached.has(name));
    for (const name of new Set([...outline.locals, ...assigned]))
      if (!unreached.includes(name)) run.definitions.set(name, newDefinition(name, run));
    this.noteChanges(beginning);
    const given = [...run.definitions.values()];
    for (const definition of given) this.describe(definition, beginning);
    for (const { name, isCode, isImport } of given)
      if (isCode && !isImport) noteDeclared(this.variables.glance(name));
    for (const definition of given) {
      const { name } = definition;
      if (outline.locals.has(name) && !beginning.declared.includes(name)) continue;
      this.definitions.set(name, definition);
      const value = this.variables.glance(name);
      const sample = this.sampleOf(name);
      // Such objects are not looked into later, but how they begin tells two of them apart.
      if (sample.hasForeign && !definition.isCode && !(value instanceof LazyValue))
        definition.provenance = sha256(definition.provenance + sampleOf(value, true).hash);
      definition.provenance = provenances?.[name] ?? definition.provenance;
      definition.initial = this.signatureOf(name, sample);
      if (!sample.hasCode) definition.reaches.length = definition.effects.length = 0;
      else definition.hasState ||= definition.makesState && !definition.isCode;
    }
    for (const [name, definition] of reached) {
      const [sample, changes] = [this.sampleOf(name), definition.changes.length];
      const isCode = typeof this.variables.glance(name) === "function";
      run.readings.set(name, {
        definition,
        changes,
        isCode,
        signature: this.signatureOf(name, sample),
      });
      for (const source of [definition.run, ...definition.changes.map((change) => change.run)])
        if (source && source !== run)
          for (const serial of [source.serial, ...source.ancestors]) run.ancestors.add(serial);
    }
    run.isOver = true;
  }

  private sampleOf(name: string): Sample {
    // A module's insides are its own.
    return this.definitions.get(name)?.isImport
      ? { hash: "", isWhole: false, hasCode: true, hasForeign: true }
      : this.variables.sample(name);
  }

  /** The names, and all that their functions use. Those that are only `kept` are not followed. */
  private reach(names: Iterable<string>, kept: Iterable<string> = []): Reached {
    const reached: Reached = new Map();
    const seen = new Set<Definition>();
    const queue: (Definition | string)[] = [...names];
    for (const next of queue) {
      const definition = typeof next === "string" ? this.definitionOf(next) : next;
      if (typeof next === "string") reached.set(next, definition);
      if (seen.has(definition)) continue;
      seen.add(definition);
      queue.push(...definition.reaches);
    }
    for (const name of kept) if (!reached.has(name)) reached.set(name, this.definitionOf(name));
    return reached;
  }

  private provenanceOf(statements: Outline["statements"], { run, outline, signatures }: Beginning): string {
    const slice = sliceOf(outline, statements);
    const reached = this.reach(slice.names, slice.kept);
    const isInert = slice.statements.every((each) => each.isInert);
    const isChancy = slice.isChancy || [...this.reach(slice.names).values()].some((each) => each.isChancy);
    const inputs = [...reached.keys()].sort().map((name) => name + signatures.get(name));
    const code = slice.statements.map(({ digest }) => digest);
    return isChancy ? randomUUID() : sha256([...code, ...inputs, isInert ? "" : run.files.digest()].join());
  }

  private describe(definition: Definition, beginning: Beginning): void {
    const { run, outline, reached } = beginning;
    const { name } = definition;
    const makers = outline.statements.filter(({ defines }) => defines.has(name));
    const outer = (used: string): Definition | undefined => reached.get(used);
    definition.isImport = outline.imported.has(name);
    definition.isCode =
      definition.isImport || makers.every(({ isInert, isFunction }) => isInert && isFunction);
    const slice = sliceOf(outline, [], [name]);
    definition.provenance = this.provenanceOf(slice.statements, beginning);
    for (const { later, now, holds, hasState } of slice.own) {
      definition.reaches.push(...later.uses);
      for (const used of [...now.uses, ...holds]) {
        const source = run.definitions.get(used) ?? outer(used);
        if (source && source !== definition) definition.reaches.push(source);
        definition.makesState ||= source?.makesState;
      }
      definition.effects.push(...later.changes);
      definition.isChancy ||= later.isChancy;
      definition.makesState ||= hasState;
    }
    for (const part of outline.parts.get(name) ?? []) {
      const of = outer(part.name);
      if (of) definition.parts.push({ ...part, of });
    }
  }

  /** Finds the values of other cells that a run has changed: by comparing where that can be done, and else by its code. */
  private noteChanges(beginning: Beginning): void {
    const { run, outline, reached, samples } = beginning;
    const changed = new Set<Definition>();
    const suspect = (definition: Definition, change: Part): void => {
      if (change.through !== undefined && !this.definitions.get(change.through)?.isImport) return;
      const sample = this.definitions.get(definition.name) === definition && this.sampleOf(definition.name);
      const isInSight = !sample || isExact(sample) || definition.isImport;
      if (!isInSight && !(change.isDoubtful && sample.hasForeign)) changed.add(definition);
      for (const part of change.isAssignment ? [] : definition.parts)
        for (const further of changedAt([part], change)) suspect(part.of, further);
    };
    const used = [...this.reach(sliceOf(outline, outline.statements).names).values()];
    for (const change of [
      ...sliceOf(outline, outline.statements).changes,
      ...used.flatMap(({ effects }) => effects),
    ])
      if (reached.has(change.name)) suspect(reached.get(change.name)!, change);
    for (const definition of used)
      if (definition.hasState && reached.has(definition.name)) changed.add(definition);
    for (const [name, definition] of reached)
      if (this.sampleOf(name).hash !== samples.get(name)!.hash) changed.add(definition);
    if (changed.size === 0) return;
    const provenance = this.provenanceOf(outline.statements, beginning);
    for (const definition of changed) {
      definition.changes.push({ run, provenance });
      if (!reached.has(definition.name)) reached.set(definition.name, definition);
    }
  }
}

/** With no id, a cell is known by its text, or by declaring all that the other did. */
function isSameCell(old: Run, run: Run, { locals }: Outline): boolean {
  if (old.id !== undefined || run.id !== undefined) return old.id === run.id;
  const names = [...old.definitions.keys()].filter((name) => !name.startsWith("_"));
  return old.typed === run.typed || (names.length > 0 && names.every((name) => locals.has(name)));
}
