import { currentEngine, specOf } from "../../api";
import { listed } from "../../cache";
import { remember } from "../../support/memo";
import { displayPath } from "../../support/paths";
import type { OutdatedCell } from "../../views/model";
import type { DependencyGraph } from "./dependency-graph";
import { latestRun, type NameReading, type Run } from "./records";

/** A cell whose results no longer follow from the current definitions. */
export interface Outdated {
  /** `Cell 3`, by the count of its last run. */
  cell: string;
  why: string;
}

const nameOf = ({ text }: Run["setups"][number]): string =>
  text ? `the setting \`${text}\`` : "the setup()";

/** Judges the latest run of every cell, as things are now. */
class Judge {
  private readonly signatures = new Map<string, string>();
  private readonly reasons = new Map<Run, string>();
  private readonly runs: Run[];

  constructor(private readonly dependencies: DependencyGraph) {
    this.runs = [...dependencies.runs].filter(({ isOver, fate }) => isOver && fate !== "deleted");
  }

  list(): (OutdatedCell & Outdated)[] {
    for (const run of this.runs) this.mark(run, this.ownReason(run));
    if (this.reasons.size === 0) return [];
    const sources = new Map(this.runs.map((run) => [run, this.sourcesOf(run)]));
    // A map is iterated through what is added to it.
    for (const source of this.reasons.keys()) {
      for (const [run, used] of sources)
        if (used.has(source))
          this.mark(run, `it uses ${used.get(source)} from ${source.label}, which is outdated`);
      // To be run again, a cell needs the value without its earlier changes.
      for (const { definition } of source.readings.values())
        if (
          this.dependencies.definitionOf(definition.name) === definition &&
          definition.changes.some(({ run }) => run === source)
        )
          this.mark(
            definition.run,
            `\`${definition.name}\` has been changed by ${source.label}, which is outdated`,
          );
    }
    const before = (run: Run): Run[] =>
      [...sources.get(run)!.keys()].filter((each) => this.reasons.has(each));
    const [entered, ordered] = [new Set<Run>(), [] as Run[]];
    const enter = (run: Run): void => {
      if (entered.has(run)) return;
      entered.add(run);
      before(run).forEach(enter);
      ordered.push(run);
    };
    this.runs.filter((run) => this.reasons.has(run)).forEach(enter);
    return ordered.map((run) => ({
      cell: run.label,
      why: this.reasons.get(run)!,
      id: run.id,
      after: before(run).flatMap(({ id }) => id ?? []),
    }));
  }

  private mark(run: Run | undefined, reason: string | undefined): void {
    if (run && reason && !this.reasons.has(run) && this.runs.includes(run)) this.reasons.set(run, reason);
  }

  private ownReason(run: Run): string | undefined {
    if (run.fate === "edited") return "its text has changed";
    const changes = [...run.readings].flatMap(([name, reading]) => this.changeOf(name, reading, run) ?? []);
    if (changes.length > 0) return listed(changes);
    const { setups } = currentEngine().environments;
    const digestOf = ({ text, codeDigest, digest }: Run["setups"][number]): string =>
      text ? codeDigest : digest;
    const present = new Set(setups.map(digestOf));
    const gone = run.setups.find((setup) => !present.has(digestOf(setup)));
    return gone ? `${nameOf(gone)} of ${gone.owner.label} has changed` : run.files.change();
  }

  private changeOf(name: string, reading: NameReading, reader: Run): string | undefined {
    const [now, { definition: then }] = [this.dependencies.definitionOf(name), reading];
    const subject = `${reading.isCode ? (specOf(this.dependencies.variables.glance(name)) ? "app " : "helper ") : ""}\`${name}\``;
    if (now.run?.fate === "deleted") return `${subject} comes from a cell that has been deleted`;
    if (
      now.run?.successor &&
      latestRun(now.run).isOver &&
      now.run.id !== undefined &&
      latestRun(now.run) !== reader
    )
      return `${subject} is no longer defined by ${latestRun(now.run).label}`;
    if (remember(this.signatures, name, () => this.dependencies.signatureOf(name)) === reading.signature)
      return undefined;

    // What builds on a cell may go on from its values. Running it again would only start that over.
    const followsReader = (run: Run | undefined): boolean => run?.ancestors.has(reader.serial) === true;
    const seen = then.changes.slice(0, reading.changes).map(({ run }) => run);
    const redone = seen.find(
      (run) => run.successor && latestRun(run) !== reader && latestRun(run).serial > reader.serial,
    );
    const origin = then.run && latestRun(then.run).definitions.get(name);
    if (redone && now === then) return `${subject} was changed anew by ${latestRun(redone).label}`;
    if (now !== then) {
      if (followsReader(now.run) && (origin?.initial ?? then.initial) === then.initial && !redone)
        return undefined;
      return `${subject}, ${now.run?.label}, changed`;
    }
    const later = then.changes.slice(reading.changes).map(({ run }) => run);
    const culprit = later.findLast((run) => !followsReader(run));
    if (seen.includes(reader) || (later.length > 0 && !culprit)) return undefined;
    return culprit ? `${subject} was changed by ${culprit.label}` : `${subject} has changed`;
  }

  /** The cells that must run before this one, and what it has from each. */
  private sourcesOf(run: Run): Map<Run, string> {
    const sources = new Map<Run, string>();
    const add = (source: Run | undefined, what: string): void => {
      const latest = source && latestRun(source);
      if (latest && latest !== run && !latest.ancestors.has(run.serial) && !sources.has(latest))
        sources.set(latest, what);
    };
    for (const [name, reading] of run.readings) {
      const now = this.dependencies.definitionOf(name);
      const { changes } = reading.definition;
      const isChanger = changes.some((change) => change.run === run);
      add(now.run, `\`${name}\``);
      for (const change of isChanger ? changes.slice(0, reading.changes) : [...changes, ...now.changes])
        add(change.run, `\`${name}\``);
    }
    const { read } = run.files;
    for (const other of read.length > 0 ? this.runs : []) {
      const file = other.files.written.size > 0 && read.find((each) => other.files.written.has(each));
      if (file) add(other, displayPath(file));
    }
    for (const setup of run.setups)
      add(
        this.runs.find(({ label }) => label === setup.owner.label),
        nameOf(setup),
      );
    return sources;
  }
}

export const outdatedIn = (dependencies: DependencyGraph): (OutdatedCell & Outdated)[] =>
  new Judge(dependencies).list();

let followed: DependencyGraph | undefined;

export function followDependencies(dependencies: DependencyGraph): void {
  followed = dependencies;
}

/**
 * The cells whose results no longer follow from the current definitions and files, each with the
 * reason, in an order in which they can be run. Outside a notebook there are none.
 */
export function outdated(): Outdated[] {
  return followed ? outdatedIn(followed).map(({ cell, why }) => ({ cell, why })) : [];
}
